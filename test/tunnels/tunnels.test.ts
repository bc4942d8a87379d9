import { once } from 'node:events';
import { readdirSync, statSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import {
  CODES,
  echo,
  exchange,
  freePort,
  isAlive,
  isListening,
  MIB,
  noise,
  openDeck,
  readAll,
  serve,
  Terminal,
  TRANSPORTS,
  until,
  withHost,
  withRelayedHost,
} from '../support';
import { dial, echoTunnel, reaches, save, statuses, up } from './support';

async function throughSocks(at, request, replyLength) {
  const socket = dial(at);
  socket.end(Buffer.concat([request, Buffer.from('hello')]));
  const reply = await readAll(socket);
  return [reply[replyLength === 8 ? 1 : 3], String(reply.subarray(replyLength))];
}

describe.each(TRANSPORTS)('on %s', (transport) => {
  test('every mode carries data with half-close, over TCP, IPv6 and Unix sockets, on one login', async () => {
    const { box, sshd } = await withHost();
    const answerAtEnd = async (socket) => socket.end(`got ${await readAll(socket)}`);
    const [v4, v6] = [await serve(box, answerAtEnd), await serve(box, answerAtEnd, { port: 0, host: '::1' })];
    await serve(box, answerAtEnd, { path: box.path('target.sock') });
    const [local, local6, remote, socks, socksRemote] = [
      await freePort(),
      await freePort(),
      await freePort(),
      await freePort(),
      await freePort(),
    ];
    save(
      box,
      { name: 'local', local, remote: `127.0.0.1:${v4}` },
      { name: 'local6', local: `[::1]:${local6}`, remote: `[::1]:${v6}` },
      { name: 'unix', local: box.path('near.sock'), remote: box.path('target.sock') },
      { name: 'remote', mode: 'remote', local: v4, remote },
      { name: 'remote-unix', mode: '-R', local: box.path('target.sock'), remote: box.path('far.sock') },
      { name: 'socks', mode: 'SOCKS', local: socks },
      { name: 'socks-remote', mode: 'socks-remote', remote: socksRemote },
    );
    await up(box, '--all', '--transport', transport);
    for (const socket of [
      dial(local),
      dial(local, '::1'),
      dial(local6, '::1'),
      dial(box.path('near.sock')),
      dial(remote),
      dial(box.path('far.sock')),
    ]) {
      expect(await exchange(socket, 'hello')).toBe('got hello');
    }
    expect(await isListening(local, '127.0.0.2')).toBe(false);
    expect(statSync(box.path('near.sock')).mode & 0o777).toBe(0o600);

    const port = (number) => [number >> 8, number & 255];
    const name = [...Buffer.from('localhost')];
    for (const at of [socks, socksRemote]) {
      expect(
        await throughSocks(at, Buffer.from([5, 1, 0, 5, 1, 0, 3, name.length, ...name, ...port(v4)]), 12),
      ).toEqual([0, 'got hello']);
      expect(
        await throughSocks(at, Buffer.from([5, 1, 0, 5, 1, 0, 4, ...Array(15).fill(0), 1, ...port(v6)]), 12),
      ).toEqual([0, 'got hello']);
      expect(
        await throughSocks(
          at,
          Buffer.from([5, 1, 0, 5, 1, 0, 1, 127, 0, 0, 1, ...port(await freePort())]),
          12,
        ),
      ).toEqual([5, '']);
      expect(await throughSocks(at, Buffer.from([4, 1, ...port(v4), 127, 0, 0, 1, 0]), 8)).toEqual([
        90,
        'got hello',
      ]);
      expect(
        await throughSocks(at, Buffer.from([4, 1, ...port(v4), 0, 0, 0, 1, 65, 0, ...name, 0]), 8),
      ).toEqual([90, 'got hello']);
    }
    expect(sshd.logins).toBe(1);

    expect((await box.sshdeck('tunnel', 'down', 'remote*')).stderr).toBe(
      'remote is down\nremote-unix is down\n',
    );
    await until(async () => !(await isListening(remote)) && !box.exists('far.sock'));
    expect(await exchange(dial(local), 'on')).toBe('got on');
  });

  test('a large reply followed at once by close reaches a slow reader whole', async () => {
    const { box } = await withHost();
    const [data, port] = [noise(20 * MIB), await freePort()];
    save(box, {
      name: 't',
      local: port,
      remote: await serve(box, (socket) => socket.end(data, () => socket.destroy())),
    });
    await up(box, 't', '--transport', transport);
    const chunks = [];
    for await (const chunk of dial(port)) {
      chunks.push(chunk);
      if (chunks.length % 4 === 0) await new Promise((resolve) => setTimeout(resolve, 1));
    }
    expect(Buffer.concat(chunks).equals(data)).toBe(true);
  });

  test('the port stays bound through a server restart, and a new connection waits for the link', async () => {
    const { box, sshd } = await withHost();
    const port = await echoTunnel(box);
    await up(box, 't', '--transport', transport);
    const open = dial(port);
    open.write('x');
    await once(open, 'data');
    const reset = once(open, 'error');
    await sshd.stop();
    expect((await reset)[0].code).toBe('ECONNRESET');
    await reaches(box, 'reconnecting');
    const waiting = dial(port);
    await once(waiting, 'connect');
    await sshd.start();
    expect(await exchange(waiting, 'back')).toBe('back');
  });

  test('a silent link is given up, and a remote port that it still holds is retried', async () => {
    const { box, relay } = await withRelayedHost({}, { options: ['ServerAliveCountMax 2'] });
    const port = await freePort();
    save(box, {
      name: 't',
      mode: 'remote',
      local: await serve(box, echo),
      remote: `127.0.0.1:${port}`,
      keep_alive: 1,
    });
    await up(box, 't', '--transport', transport);
    const [dead] = relay.links;
    relay.silence();
    await until(async () => (await statuses(box))[0].error?.includes('the server refused'));
    dead.far.destroy();
    await reaches(box, 'up');
    expect(await exchange(dial(port), 'back')).toBe('back');
  });
});

test('up gives the cause of each failure, and starts the others', async () => {
  const { box } = await withHost();
  const [taken, port] = [await serve(box, echo), await freePort()];
  save(
    box,
    { name: 'busy', local: taken, remote: 1 },
    { name: 'refused', mode: 'remote', local: 1, remote: `127.0.0.1:${taken}` },
    { name: 'lost', host: '127.0.0.1', port: await freePort(), local: await freePort(), remote: 1 },
    { name: 'fine', local: port, remote: taken },
  );
  const { status, stderr } = await box.sshdeck('tunnel', 'up', '--all');
  expect(status).toBe(1);
  for (const cause of [
    /busy: listen on .*address already in use/,
    /refused: .*the server refused/,
    /lost: .*connection refused/,
  ])
    expect(stderr).toMatch(cause);
  expect(await exchange(dial(port), 'ok')).toBe('ok');
});

test.each([
  ['a refused login', (box, sshd) => box.write(sshd.authorizedKeys, ''), 'the login was refused'],
  [
    'a changed host key',
    (box, sshd) => box.write('home/.ssh/known_hosts', sshd.knownHostsLine(sshd.port, box.key('other'))),
    'the host key has changed',
  ],
])('%s stops the retries, and the reason outlasts the process', async (_, change, reason) => {
  const { box, sshd } = await withHost();
  const port = await echoTunnel(box);
  await up(box, 't');
  const daemon = await box.daemonPid();
  change(box, sshd);
  sshd.dropSessions();
  await until(() => !isAlive(daemon));
  expect(await statuses(box)).toMatchObject([{ state: 'failed', error: expect.stringContaining(reason) }]);
  expect((await box.sshdeck('tunnel', 'logs', 't')).stdout).toMatch(
    new RegExp(`t: up: .*\n.*lost the connection.*\n.*failed: .*${reason}`),
  );
  expect(await isListening(port)).toBe(false);
});

test('questions come to the terminal that asked; with nobody there, the tunnel waits', async () => {
  const { box, sshd } = await withHost({
    oneTimeCodes: true,
    config: ['AuthenticationMethods publickey,keyboard-interactive'],
  });
  const port = await echoTunnel(box);
  const terminal = new Terminal(box);
  for (const code of CODES.slice(0, 2)) {
    await terminal.sshdeck('tunnel', 'up', 't');
    await terminal.stopsSeeing('status');
    await terminal.sees('One-time password');
    terminal.enter(code);
    await terminal.sees('status 0');
    expect(await exchange(dial(port), code)).toBe(code);
    sshd.dropSessions();
    expect((await reaches(box, 'waiting')).error).toContain('One-time password');
  }
  expect((await box.sshdeck('tunnel', 'logs')).stdout).not.toContain(CODES[0]);
});

test('run waits for its host, takes 1,000 connections at once, and ends with status 0 on SIGTERM', async () => {
  const { box, sshd } = await withHost();
  const port = await echoTunnel(box);
  await sshd.stop();
  const running = box.launch(['tunnel', 'run', 't']);
  await until(() => running.stderr.includes('next try'));
  await sshd.start();
  await until(() => running.stderr.includes('t: up'));
  const sockets = Array.from({ length: 1000 }, () => dial(port));
  await Promise.all(
    sockets.map((socket) => socket.write('-') && once(socket, 'data').then(() => socket.pause())),
  );
  const answers = await Promise.all(sockets.map((socket, index) => exchange(socket, `${index}`)));
  expect(answers).toEqual(sockets.map((_, index) => `${index}`));
  running.child.kill('SIGTERM');
  expect((await running.ended).status).toBe(0);
  expect(await box.daemonPid()).toBeUndefined();
});

test('200 cuts in a row leave descriptors and memory flat', { timeout: 240_000 }, async () => {
  const { box, relay } = await withRelayedHost();
  const port = await echoTunnel(box);
  const probe = box.write(
    'probe.cjs',
    "process.on('SIGUSR2', () => { gc(); gc(); const m = process.memoryUsage(); console.log(m.heapUsed + m.external); });",
  );
  const running = box.launch(['tunnel', 'run', 't'], {
    env: { NODE_OPTIONS: `--expose-gc --require ${probe}` },
  });
  const ups = () => running.stderr.match(/t: up/g)?.length ?? 0;
  const samples = [];
  for (let cut = 1; cut <= 201; cut++) {
    await until(() => ups() === cut);
    expect(await exchange(dial(port), 'x')).toBe('x');
    if (cut === 21 || cut === 201) {
      running.child.kill('SIGUSR2');
      const memory = Number(await until(() => running.stdout.split('\n')[samples.length]));
      samples.push({ memory, descriptors: readdirSync(`/proc/${running.child.pid}/fd`).length });
    }
    relay.cut();
  }
  expect(samples[1].descriptors).toBeLessThanOrEqual(samples[0].descriptors + 1);
  expect(samples[1].memory - samples[0].memory).toBeLessThan(2 * MIB);
});

test('the pane adds, edits, starts and deletes tunnels, follows another terminal, and leaves them running', async () => {
  const { box } = await withHost();
  const [port, other, target] = [await freePort(), await freePort(), await serve(box, echo)];
  const deck = await openDeck(box);
  deck.press('4', 'a', 'db', 'Tab', 'web', 'Tab', 'Tab', '99999', 'Tab', `${target}`, 'Tab', 'work', 'Enter');
  await deck.sees('"99999" is not a port');
  deck.press('Up', 'Up', 'C-u', `${port}`, 'Enter');
  await deck.sees(/○ db +down/);

  await box.sshdeck('tunnel', 'add', 'cache', 'web', '-L', `${other}:localhost:${target}`, '--group', 'work');
  await up(box, 'cache');
  await deck.sees(/● cache +up/);
  deck.press('g');
  await deck.sees(/● db +up/);
  const socket = dial(port);
  socket.write('hello');
  await deck.sees(/█ +1 [\s\S]*1 connection, 5 B sent, 5 B received/);
  socket.destroy();
  deck.press('l');
  await deck.sees(/Log of db[\s\S]*up: localhost/);
  deck.press('Escape', 'e', '2', 'Enter');
  await deck.sees(/● db2 +up/);
  deck.press('j', 'd');
  await deck.sees('Delete the tunnel');
  deck.press('y');
  await deck.stopsSeeing('cache');
  deck.press('q');
  await deck.sees('status 0');
  expect([await exchange(dial(port), 'on'), await isListening(other)]).toEqual(['on', false]);
});
