// The parts that tests are made from, each of them cleaned up when its test ends.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { environmentFor } from '../../src/ssh/environment';
import { Pool } from '../../src/ssh/pool';
import { batchPrompter } from '../../src/ssh/prompter';
import { Relay } from './relay';
import { Sandbox, until } from './sandbox';
import { Sshd } from './sshd';
import { Terminal } from './terminal';
import { skipIfQuick } from './tools';

export * from './accounts';
export * from './data';
export * from './prompters';
export * from './sandbox';
export * from './scenes';
export * from './sshd';
export * from './tools';
export { Terminal };

export const TRANSPORTS = ['ssh2', 'openssh'];
export const never = new AbortController().signal;

export function sandbox() {
  const box = new Sandbox();
  onTestFinished(() => box.close());
  return box;
}

export const startSshd = (box, options) => new Sshd(box, options).start();

export async function startRelay(box, port, options) {
  const relay = await new Relay(port, options).start();
  box.cleanups.push(() => relay.close());
  return relay;
}

/** A sandbox in which the host "web" is a real sshd that lets the usual key in. */
export async function withHost(serverOptions = {}, hostOptions = {}) {
  skipIfQuick();
  const box = sandbox();
  const sshd = (await startSshd(box, serverOptions)).addHost('web', hostOptions);
  return { box, sshd };
}

/** The same, with a relay between the two. Tests count its bytes, so nothing is compressed without `mayCompress`. */
export async function withRelayedHost(serverOptions = {}, hostOptions = {}, relayOptions = {}) {
  skipIfQuick();
  const box = sandbox();
  const sshd = await startSshd(box, serverOptions);
  const relay = await startRelay(box, sshd.port, relayOptions);
  const options = [...(hostOptions.options ?? []), ...(hostOptions.mayCompress ? [] : ['Compression no'])];
  sshd.addHost('web', { ...hostOptions, options, port: relay.port });
  return { box, sshd, relay };
}

/** Starts the user's own ssh master for "web". */
export async function startMaster(box) {
  box.append('home/.ssh/config', 'Host web\n  ControlPath ~/master\n');
  const master = box.start('ssh', ['-MN', 'web']);
  await until(() => box.exists('home/master'));
  return master;
}

export function poolFor(box, settings = {}, prompter = batchPrompter()) {
  const pool = new Pool(environmentFor(box.env, settings), prompter);
  box.cleanups.push(() => pool.close());
  return pool;
}

export async function openDeck(box, args = [], options = {}) {
  const terminal = await new Terminal(box, options).sshdeck(...args);
  await terminal.sees('1 Hosts');
  return terminal;
}

/** A TCP or Unix-socket server on this machine. Resolves to its port. */
export async function serve(box, onSocket, at = { port: 0, host: '127.0.0.1' }) {
  const sockets = new Set();
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)));
    onSocket(socket);
  });
  await once(server.listen({ ...at, backlog: 4096 }), 'listening');
  box.cleanups.push(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return server.address().port;
}

export const echo = (socket) => socket.pipe(socket);

export async function readAll(stream) {
  const chunks = [];
  for await (const chunk of stream.iterator({ destroyOnReturn: false })) chunks.push(chunk);
  return Buffer.concat(chunks);
}

/** Sends something, half-closes, and resolves to the whole answer as text. */
export async function exchange(stream, text) {
  stream.end(text);
  return String(await readAll(stream));
}
