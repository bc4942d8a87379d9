import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { echo, exchange, freePort, isListening, serve, until } from '../support';
import { onD, withWindowsAndHost } from './support';

const STATE = 'home/.local/state/sshdeck';

async function withTunnel() {
  const host = await withWindowsAndHost();
  const { box, windows } = host;
  const port = await freePort();
  await windows.sshdeck('tunnel', 'add', 'db', 'web', '-L', `${port}:127.0.0.1:${await serve(box, echo)}`);
  box.cleanups.push(() => windows.sshdeck('tunnel', 'down', 'db'));
  expect(await windows.sshdeck('tunnel', 'up', 'db'), box.read(`${STATE}/logs/background.log`)).toMatchObject(
    { status: 0 },
  );
  const ask = () =>
    exchange(connect({ port, host: '127.0.0.1', allowHalfOpen: true }), 'hello').catch(String);
  return { ...host, port, ask };
}

test('a tunnel outlives its command, comes back after a cut, and stops', async () => {
  const { relay, windows, port, ask } = await withTunnel();
  expect(await ask()).toBe('hello');
  relay.cut();
  await expect.poll(ask).toBe('hello');
  expect((await windows.sshdeck('tunnel', 'list')).stdout).toMatch(/db +up/);
  expect(await windows.sshdeck('tunnel', 'down', 'db')).toMatchObject({ status: 0 });
  expect(await isListening(port)).toBe(false);
});

test('the pipe tells a stranger nothing, and one that has taken its name is told nothing', async () => {
  const { box, windows } = await withTunnel();
  const folder = `${STATE}/${box.list(STATE).find((name) => name.startsWith('run-'))}`;
  const file = `${folder}/${box.list(folder).find((name) => name.endsWith('.sock'))}`;
  const record = box.read(file);
  const [pipe, password] = record.split('\n').map((line) => JSON.stringify(line));
  const run = (source) => windows.node([onD(box.write('stranger.cjs', source))]);
  const stranger = run(`const socket = require('net').connect(${pipe});
    socket.write('{"type":"quit"}\\n'.repeat(5));
    socket.on('error', () => {}).on('data', console.log).on('close', () => console.log('closed'));`);
  expect((await stranger.ended).stdout).toBe('closed\n');
  expect((await windows.sshdeck('tunnel', 'list')).stdout).toMatch(/db +up/);

  await windows.sshdeck('tunnel', 'down', 'db');
  await until(() => !box.exists(file));
  // As a background process that was killed leaves it.
  box.write(file, record);
  const squatter = run(`require('net').createServer((socket) => {
    socket.on('error', () => {}).pipe(process.stdout, { end: false });
    socket.write('{"type":"hello","statuses":[],"pid":1,"version":"0.1.0"}\\n');
  }).listen(${pipe}, () => console.error('listening'));`);
  await until(() => squatter.output().stderr);
  expect(await windows.sshdeck('tunnel', 'up', 'db')).toMatchObject({ status: 0 });
  expect(new Set(squatter.output().stdout.split(JSON.parse(password)))).toEqual(new Set(['']));
});

test.for([
  ['a mount', 'mode = "mount"\nlocal = "~/mnt"\nremote = "site"'],
  ['a subnet tunnel', 'mode = "subnet"\nsubnets = ["192.0.2.0/24"]'],
  ['a Unix socket', 'local = "/db.sock"\nremote = "localhost:1"'],
])('%s is refused in one line', async ([what, lines]) => {
  const { box, relay, windows } = await withWindowsAndHost();
  box.write('home/.config/sshdeck/tunnels.toml', `[[tunnels]]\nname = "t"\nhost = "web"\n${lines}\n`);
  const { status, stderr } = await windows.sshdeck('tunnel', 'up', 't');
  expect([status, stderr, relay.accepted, box.exists('home/mnt')]).toEqual([
    1,
    expect.stringMatching(new RegExp(`^sshdeck: .*${what} does not work on Windows\\n$`)),
    0,
    false,
  ]);
});
