// "Saved" and "up" are true, also where things are scarce or happen at once.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { chmodSync, renameSync } from 'node:fs';
import { expect, test } from 'vitest';
import { environmentFor } from '../../src/ssh/environment';
import { persistentFolders, socketIn } from '../../src/tunnels/daemon/locations';
import { receive, send } from '../../src/tunnels/daemon/protocol';
import { TunnelsFile } from '../../src/tunnels/file';
import { exchange, freePort, readAll, SSHDECK, sandbox, startMaster, until, withHost } from '../support';
import { replacing, withShell } from '../support/server-tools';
import { dial, echoTunnel, save, statuses, up } from './support';

test('tunnels that are added at the same time are all saved', async () => {
  const box = sandbox();
  const names = Array.from({ length: 12 }, (_, index) => `t${index + 10}`);
  const results = await Promise.all(
    names.map((name) => box.sshdeck('tunnel', 'add', name, 'web', '-D', '1080')),
  );
  expect(results.map(({ status }) => status)).toEqual(names.map(() => 0));
  expect((await statuses(box)).map(({ name }) => name).sort()).toEqual(names);
  expect(box.list('home/.config/sshdeck')).toEqual(['tunnels.toml']);
});

test("a tunnel in another tool's section is left alone, and a new one goes outside", async () => {
  const box = sandbox();
  const section =
    '# BEGIN ANSIBLE MANAGED BLOCK\n[[tunnels]]\nname = "a"\nhost = "web"\nmode = "socks"\nlocal = 1\n# END ANSIBLE MANAGED BLOCK\n';
  const file = box.write('home/.config/sshdeck/tunnels.toml', section);
  for (const args of [
    ['edit', 'a', '--local', '2'],
    ['remove', 'a'],
  ])
    expect(await box.sshdeck('tunnel', ...args)).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("lines 1 to 7 are another tool's section"),
    });
  expect((await box.sshdeck('tunnel', 'add', 'b', 'web', '-D', '3')).status).toBe(0);
  expect(box.read(file).startsWith(section)).toBe(true);
});

test('a state folder that cannot be written is named', async () => {
  const { box } = await withHost();
  await echoTunnel(box);
  const state = box.folder('home/.local/state/sshdeck');
  chmodSync(state, 0o500);
  expect(await box.sshdeck('tunnel', 'up', 't')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(`${state}.*permission denied`),
  });
});

test('a tunnel that is started as the idle process is about to exit is never stopped by that', async () => {
  const { box } = await withHost();
  await echoTunnel(box);
  const environment = environmentFor(box.env);
  const [tunnel] = new TunnelsFile(environment).tunnels;
  const caller = { variables: box.env, options: [], transport: 'auto', interactive: false, verbose: false };
  await up(box, 't');
  const socket = dial(socketIn(persistentFolders(environment.paths)[0], environment.paths));
  const replies = [];
  receive(socket, (message) => message.type === 'done' && replies.push(message), expect.unreachable);
  const pid = await box.daemonPid();
  send(socket, { type: 'down', id: 1, name: 't' });
  await until(() => replies.length === 1);
  // The first request lands just before the second that it stays for is over, and the stop lets that second pass unseen.
  await new Promise((resolve) => setTimeout(resolve, 900));
  send(socket, { type: 'down', id: 2, name: 'none' });
  send(socket, { type: 'up', id: 3, tunnel, caller });
  await until(() => replies.length === 3 || socket.readableEnded);
  socket.destroy();
  expect(replies.map(({ error }) => error).filter(Boolean), `process ${pid}`).toEqual([]);
});

test('a tunnel that has run out of descriptors is shown as failing, with the cause, and recovers', async () => {
  const { box } = await withHost();
  const port = await echoTunnel(box);
  const limited = ['-c', 'ulimit -n 64; exec "$@"', 'sh', process.execPath, SSHDECK, 'tunnel', 'up', 't'];
  expect((await box.run('sh', limited)).status).toBe(0);
  const sockets = Array.from({ length: 200 }, () => dial(port).on('error', () => {}));
  const settled = (socket) =>
    new Promise((resolve) => socket.on('data', resolve).on('end', resolve).on('close', resolve).write('x'));
  await Promise.all(sockets.map(settled));
  expect((await box.sshdeck('tunnel', 'list')).stdout).toMatch(/up, failing.*too many open files/s);
  for (const socket of sockets) socket.destroy();
  await until(async () => (await statuses(box))[0].connections === 0);
  expect(await exchange(dial(port), 'on')).toBe('on');
  await until(async () => !(await box.sshdeck('tunnel', 'list')).stdout.includes('failing'));
});

test('a shared master that was away for one connection is asked again for the next', async () => {
  const { box } = await withHost();
  await startMaster(box);
  const port = await echoTunnel(box);
  await up(box, 't');
  renameSync(box.path('home/master'), box.path('home/away'));
  await expect(readAll(dial(port))).rejects.toThrow('ECONNRESET');
  renameSync(box.path('home/away'), box.path('home/master'));
  expect(await exchange(dial(port), 'back')).toBe('back');
});

test.for([
  ['python3', () => ''],
  ['perl, where python3 is a stub', (box) => replacing(box, 'python3', 'exit 1')],
])('a server with 256 descriptors answers 300 UDP clients at once, by %s', async ([, stub]) => {
  const { box } = await withShell((box) => `ulimit -n 256; ${stub(box)}`);
  const bind = async () => {
    const socket = createSocket('udp4');
    box.cleanups.push(() => socket.close());
    await once(socket.bind(0, '127.0.0.1'), 'listening');
    return socket;
  };
  // It answers nobody until more have asked than half of the descriptors.
  const target = await bind();
  const held = [];
  let asked = 0;
  const answerHeld = () => {
    for (const [data, from] of held.splice(0, 20)) target.send(data, from.port, from.address);
  };
  target.on('message', (data, from) => {
    held.push([data, from]);
    asked++;
  });
  const local = await freePort();
  save(box, { name: 'u', mode: 'udp', local, remote: target.address().port });
  await up(box, 'u');
  const answers = new Set();
  for (let index = 0; index < 300; index++) {
    const client = await bind();
    client.on('message', (data) => String(data) === `${index}` && answers.add(index));
    client.send(`${index}`, local, '127.0.0.1');
    // This keeps the system's own buffers from overflowing.
    if (index % 50 === 49 && index < 250) await until(() => asked > index);
  }
  await until(
    () => {
      answerHeld();
      return answers.size === 300;
    },
    () => `300 answers, and has ${answers.size}`,
  );
});

test.for([
  ['python3', () => ''],
  ['perl', (box) => replacing(box, 'python3', 'exit 1')],
])("a new UDP client does not get a dropped client's port on the server, by %s", async ([, stub]) => {
  const { box } = await withShell(stub);
  const target = createSocket('udp4');
  box.cleanups.push(() => target.close());
  await once(target.bind(0, '127.0.0.1'), 'listening');
  const ports = [];
  target.on('message', (_, from) => ports.push(from.port));
  const local = await freePort();
  save(box, { name: 'u', mode: 'udp', local, remote: target.address().port });
  await up(box, 'u');
  const count = 1500;
  for (let index = 0; index < count; index++) {
    // Each client has an address of its own, so that it can be closed without a later one taking its place.
    const client = createSocket('udp4');
    await once(client.bind(0, `127.0.${1 + (index >> 7)}.${1 + (index & 127)}`), 'listening');
    await new Promise((resolve) => client.send('x', local, '127.0.0.1', resolve));
    client.close();
    // This keeps the system's own buffers from overflowing.
    if (index % 100 === 99) await until(() => ports.length > index);
  }
  expect(new Set(ports).size).toBe(count);
});

test('a UDP helper that never gets ready fails its tunnel', async () => {
  const { box } = await withShell((box) => replacing(box, 'python3', 'test $# = 3 || exec cat >/dev/null'));
  save(box, { name: 'u', mode: 'udp', local: await freePort(), remote: await freePort() });
  expect(await box.sshdeck('tunnel', 'up', 'u')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('it was not ready in 30 s'),
  });
}, 90_000);
