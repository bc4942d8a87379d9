// The background process is found from any login, and what it says is never a guess.
import { once } from 'node:events';
import { rmSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { environmentFor } from '../../src/ssh/environment';
import { persistentFolders, socketIn } from '../../src/tunnels/daemon/locations';
import { receive } from '../../src/tunnels/daemon/protocol';
import { TunnelsFile } from '../../src/tunnels/file';
import {
  echo,
  exchange,
  freePort,
  isAlive,
  isListening,
  kill,
  need,
  openDeck,
  readAll,
  serve,
  until,
  withHost,
  withRelayedHost,
} from '../support';
import { dial, echoTunnel, install, reaches, save, statuses, up } from './support';

function socketOf(box, folder = undefined) {
  const { paths } = environmentFor(box.env);
  return socketIn(folder ?? persistentFolders(paths)[0], paths);
}

async function killDaemon(box) {
  const pid = await box.daemonPid();
  kill(pid);
  await until(() => !isAlive(pid));
}

test("starts at the same time give one private process, which replaces a stale socket, uses each caller's agent, and exits when idle", async () => {
  const { box, sshd } = await withHost({}, { withKey: false });
  sshd.authorize(box.key('agent-only'));
  const target = await serve(box, echo);
  const ports = [await freePort(), await freePort(), await freePort()];
  save(box, ...ports.map((local, index) => ({ name: `t${index}`, group: 'g', local, remote: target })));
  expect((await box.sshdeck('tunnel', 'up', 't0')).stderr).toContain('the login was refused');
  await box.startAgent(box.path('agent-only'));
  await up(box, 't0');
  const killed = await box.daemonPid();
  kill(killed);
  await until(() => !isAlive(killed));

  await Promise.all(ports.map((_, index) => up(box, `t${index}`)));
  expect((await statuses(box)).map(({ state }) => state)).toEqual(['up', 'up', 'up']);
  expect([dirname(socketOf(box)), socketOf(box)].map((path) => statSync(path).mode & 0o777)).toEqual([
    0o700, 0o600,
  ]);
  const daemon = await box.daemonPid();
  await box.sshdeck('tunnel', 'down', '--group', 'g');
  await until(() => !isAlive(daemon));
});

test('after a logout, another login lists and stops the tunnel', async () => {
  const { box, sshd } = await withHost();
  const port = await echoTunnel(box);
  await up(box, 't', '--transport', 'openssh');
  rmSync(box.env.XDG_RUNTIME_DIR, { recursive: true });
  sshd.dropSessions();
  box.env.XDG_RUNTIME_DIR = box.folder('next-login');
  await until(() => sshd.logins === 2);
  await reaches(box, 'up');
  expect(await exchange(dial(port), 'on')).toBe('on');
  delete box.env.XDG_RUNTIME_DIR;
  expect((await box.sshdeck('tunnel', 'down', 't')).stderr).toBe('t is down\n');
  expect(await isListening(port)).toBe(false);
});

test("a tunnel's own socket is missed when a logout removes it, and comes back with its folder", async () => {
  const { box } = await withHost();
  await echoTunnel(box, { local: box.path('run/t.sock') });
  await up(box, 't');
  rmSync(box.path('run'), { recursive: true });
  await until(async () => (await statuses(box))[0].failing);
  box.folder('run');
  await until(async () => !(await statuses(box))[0].failing);
  expect(await exchange(dial(box.path('run/t.sock')), 'on')).toBe('on');
});

test('a socket that has been cleaned away comes back, and no second process starts meanwhile', async () => {
  const { box } = await withHost();
  await echoTunnel(box);
  await up(box, 't');
  const daemon = await box.daemonPid();
  for (const path of [socketOf(box), box.env.XDG_RUNTIME_DIR]) rmSync(path, { recursive: true });
  box.folder('run');
  expect(await statuses(box)).toMatchObject([{ state: 'up' }]);
  expect(await box.daemonPid()).toBe(daemon);
});

test("up from a later login gives the tunnel that login's agent", async () => {
  const { box, sshd } = await withHost({}, { withKey: false });
  sshd.authorize(box.key('agent-only'));
  const port = await echoTunnel(box);
  const first = await box.startAgent(box.path('agent-only'));
  await up(box, 't');
  rmSync(first);
  await box.startAgent(box.path('agent-only'));
  await up(box, 't');
  sshd.dropSessions();
  await until(() => sshd.logins === 2);
  expect(await exchange(dial(port), 'on')).toBe('on');
});

test('after kill -9 it says that the process died, and a remote socket can be bound again', async () => {
  const { box } = await withHost();
  save(box, { name: 't', mode: 'remote', local: await serve(box, echo), remote: box.path('far.sock') });
  await up(box, 't');
  await killDaemon(box);
  expect((await box.sshdeck('tunnel', 'list')).stdout).toMatch(/t +failed .*background process \(\d+\) died/);
  await until(async () => (await box.sshdeck('tunnel', 'up', 't')).status === 0);
  expect(await exchange(dial(box.path('far.sock')), 'on')).toBe('on');
  await killDaemon(box);
  await box.sshdeck('tunnel', 'down', 't');
  expect(await statuses(box)).toMatchObject([{ state: 'down' }]);
});

test('a remote socket that someone else listens on is left alone', async () => {
  const { box } = await withHost();
  await serve(box, (socket) => socket.end('theirs'), { path: box.path('far.sock') });
  save(box, { name: 't', mode: 'remote', local: 1, remote: box.path('far.sock') });
  expect((await box.sshdeck('tunnel', 'up', 't')).stderr).toContain('the server refused');
  expect(String(await readAll(dial(box.path('far.sock'))))).toBe('theirs');
});

test('a server that forbids forwarding shows in the list and in the pane', async () => {
  const { box } = await withHost({ config: ['AllowTcpForwarding no'] });
  const port = await echoTunnel(box);
  await up(box, 't');
  await once(dial(port), 'error');
  expect((await box.sshdeck('tunnel', 'list')).stdout).toMatch(/t +up, failing .*does not allow it/);
  expect(await statuses(box)).toMatchObject([{ state: 'up', failing: true }]);
  const deck = await openDeck(box);
  deck.press('4');
  await deck.sees(/t +up, failing[\s\S]*does not allow it/);
});

test('a client that comes during a long wait brings the next try forward', async () => {
  const { box, relay } = await withRelayedHost();
  const port = await echoTunnel(box);
  await up(box, 't');
  relay.refusing = true;
  relay.cut();
  const retryAt = await until(async () => {
    const [{ retryAt }] = await statuses(box);
    return Date.parse(retryAt) - Date.now() > 11_000 && Date.parse(retryAt);
  });
  relay.refusing = false;
  expect(await exchange(dial(port), 'back')).toBe('back');
  expect(Date.now()).toBeLessThan(retryAt);
});

test('one cut costs 300 tunnels one login, and a few messages to whoever watches', async () => {
  const { box, sshd, relay } = await withRelayedHost();
  const [remote, names] = [await serve(box, echo), Array.from({ length: 300 }, (_, index) => `t${index}`)];
  save(box, ...names.map((name) => ({ name, local: box.path(name), remote })));
  await up(box, '--all');
  const messages = [];
  const watcher = dial(socketOf(box));
  receive(watcher, (message) => messages.push(message), expect.unreachable);
  await until(() => messages.length > 0);
  const [cutAt, before] = [Date.now(), messages.length];
  relay.cut();
  await until(() => messages.at(-1).statuses.every(({ state, since }) => state === 'up' && since >= cutAt));
  watcher.destroy();
  expect([sshd.logins, relay.accepted]).toEqual([2, 2]);
  expect(messages.length - before).toBeLessThan(30);
});

test('up --wait returns once a host is there, and not for a login that is refused', async () => {
  const { box, sshd } = await withHost();
  const port = await echoTunnel(box);
  await sshd.stop();
  const waiting = box.launch(['tunnel', 'up', '--wait', 't']);
  await until(() => waiting.stderr.includes('t is waiting for its host'));
  await sshd.start();
  expect((await waiting.ended).status).toBe(0);
  expect(await exchange(dial(port), 'on')).toBe('on');
  await box.sshdeck('tunnel', 'down', 't');
  box.write(sshd.authorizedKeys, '');
  expect(await box.sshdeck('tunnel', 'up', '--wait', 't')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('the login was refused'),
  });
});

test('a request that makes a handler throw is answered with the error, and the conversation goes on', async () => {
  const { box } = await withHost();
  await echoTunnel(box);
  await up(box, 't');
  const [socket, replies] = [dial(socketOf(box)), []];
  receive(socket, (message) => message.type === 'done' && replies.push(message), expect.unreachable);
  socket.write('{"type":"up","id":1}\nnull\n{"type":"later","id":2}\n{"type":"down","id":3,"name":"t"}\n');
  await until(() => replies.length === 3);
  socket.destroy();
  expect(replies.map(({ id, error }) => [id, Boolean(error)]).sort()).toEqual([
    [1, true],
    [2, true],
    [3, false],
  ]);
  expect(box.read('home/.local/state/sshdeck/logs/background.log')).toContain('TypeError');
});

test('a package that is replaced takes its own tunnels over, and open connections go on', async () => {
  const { box } = await withHost();
  const port = await echoTunnel(box);
  await install(box, 'old')('up', 't');
  const [old, open] = [await box.daemonPid(), dial(port)];
  open.write('x');
  await once(open, 'data');
  open.pause();
  const tunnel = install(box, 'new');
  await until(async () => ![old, undefined].includes(await box.daemonPid()));
  await until(async () => /t +up/.test((await tunnel('list')).stdout));
  expect([await exchange(dial(port), 'new'), await exchange(open, 'old')]).toEqual(['new', 'old']);
  await until(() => !isAlive(old));
});

test('a process whose package has gone still reconnects, and another build takes over from it', async () => {
  const { box, sshd } = await withHost();
  const port = await echoTunnel(box);
  await install(box, 'old')('up', 't');
  const old = await box.daemonPid();
  rmSync(box.path('package'), { recursive: true });
  sshd.dropSessions();
  await until(() => sshd.logins === 2);
  expect(await exchange(dial(port), 'on')).toBe('on');
  await install(box, 'new', 'elsewhere')('list');
  await until(() => !isAlive(old));
  expect(await exchange(dial(port), 'on')).toBe('on');
});

/** Answers as the first release does: only in the runtime folder, and with no word of its build. */
async function firstRelease(box, child = undefined) {
  const [tunnel] = new TunnelsFile(environmentFor(box.env)).tunnels;
  const heard = [];
  const all = [{ tunnel, state: 'up', since: Date.now(), connections: 0, sent: 0, received: 0, history: [] }];
  const path = socketOf(box, box.folder('run/sshdeck'));
  const talk = (socket) => {
    const send = (message) => socket.write(`${JSON.stringify(message)}\n`);
    send({ type: 'hello', version: '0.1.0', pid: child?.pid ?? 0, statuses: all });
    socket.on('end', () => socket.end());
    receive(
      socket,
      ({ type, id }) => {
        heard.push(type);
        if (type !== 'quit') return send({ type: 'done', id });
        rmSync(path);
        child?.kill();
        socket.destroy();
      },
      expect.unreachable,
    );
  };
  await serve(box, talk, { path });
  return heard;
}

test.for([
  ['staging', 'up'],
  ['prod', 'failed'],
])(
  "an earlier release's proxied tunnel from staging, taken over under %s, is %s",
  async ([PROFILE, state]) => {
    const { box } = await withHost();
    box.write(
      'home/.ssh/config',
      `ProxyCommand ${need('socat')} - TCP:%h:%p\n${box.read('home/.ssh/config')}`,
    );
    const [remote, ports] = [await serve(box, echo), [await freePort(), await freePort()]];
    save(box, ...ports.map((local, index) => ({ name: `t${index}`, local, remote })));
    await firstRelease(box, box.start('sleep', ['100'], { env: { PROFILE: 'staging' } }).child);
    await box.launch(['tunnel', 'up', 't1'], { env: { PROFILE } }).ended;
    await until(async () => (await statuses(box))[0].state === state);
    expect(await statuses(box)).toMatchObject([{ state }, { state: 'up' }]);
  },
);

test('a process of the first release is listed and stopped, and is replaced by the next start', async () => {
  const { box } = await withHost();
  const [remote, ports] = [await serve(box, echo), [await freePort(), await freePort()]];
  save(box, ...ports.map((local, index) => ({ name: `t${index}`, local, remote })));
  const heard = await firstRelease(box);
  expect(await statuses(box)).toMatchObject([{ state: 'up' }, { state: 'down' }]);
  await box.sshdeck('tunnel', 'down', 't0');
  expect(heard).toEqual(['down']);
  await up(box, 't1');
  expect(heard).toEqual(['down', 'quit']);
  for (const port of ports) expect(await exchange(dial(port), 'on')).toBe('on');
});
