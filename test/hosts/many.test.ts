// `exec --tag` and `--hosts`.
import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { chooseHosts } from '../../src/hosts/choose';
import { SharedInput } from '../../src/hosts/shared-input';
import { PASSWORD, sandbox, serve, startSshd, Terminal, until } from '../support';
import { withFleet } from './support';

test('like output is gathered, each host has its status, and one login to the jump host serves all', async () => {
  const { box, gate } = await withFleet(6, { down: ['web6'] });
  const command = 'printf "a\\033[2Jb\\n"; test $TEST_HOST != 5 || { echo oops >&2; exit 3; }';
  expect(await box.sshdeck('exec', '--tag', 'web', '--fanout', '1', command)).toMatchObject({
    status: 1,
    stdout:
      '== web1, web2, web3, web4 (4): status 0\na\\x1b[2Jb\n== web5: status 3\na\\x1b[2Jb\n== web6: status 255\n',
    stderr: expect.stringMatching(/^oops\nsshdeck: connect to web6: .*\n6 hosts: 4 ok, 2 failed\n$/),
  });
  expect(gate.logins).toBe(1);
});

test("--json lists each host, and the command's own flags are left to it", async () => {
  const { box } = await withFleet(3, { down: ['web3'] });
  const { status, stdout } = await box.sshdeck(
    'exec',
    '--hosts',
    'web*,!web2',
    '--json',
    'echo',
    '-n',
    '--json',
    '$TEST_HOST',
  );
  expect([status, JSON.parse(stdout)]).toEqual([
    1,
    [
      { host: 'web1', status: 0, stdout: '--json 1', stderr: '', error: null },
      {
        host: 'web3',
        status: 255,
        stdout: '',
        stderr: expect.stringContaining('web3'),
        error: expect.any(String),
      },
    ],
  ]);
  expect((await box.sshdeck('exec', '--hosts', 'web[12]', 'cat')).status).toBe(0);
});

test('what is piped in reaches every host, and a pipe that stays open holds up no command that ignores it', async () => {
  const { box } = await withFleet(3);
  const run = (input, command) =>
    box.launch(['exec', '--tag', 'web', '--fanout', '1', command], { input }).ended;
  expect((await run('x'.repeat(5e6), 'wc -c')).stdout).toBe('== web1, web2, web3 (3): status 0\n5000000\n');
  expect((await run(null, 'true')).status).toBe(0);
});

test('past the limit on stdin, a command that has started gets all of it, and no other is run', async () => {
  const { box } = await withFleet(2);
  const command = 'touch begun$TEST_HOST; wc -c';
  const running = box.launch(['exec', '--tag', 'web', '--fanout', '1', command], { input: null });
  await until(() => box.exists('remote/begun1'));
  running.child.stdin.end(Buffer.alloc(80e6));
  expect(await running.ended).toMatchObject({
    status: 1,
    stdout: '== web1: status 0\n80000000\n== web2: status 255\n',
    stderr: expect.stringContaining('the command was not run: stdin is over 64 MiB'),
  });
  expect(box.exists('remote/begun2')).toBe(false);
});

test('a file that is known to be past that limit starts no command', () => {
  expect(() => new SharedInput(Readable.from([]), 'the command', 2 ** 26 + 1)).toThrow('over 64 MiB');
});

test('no more run at once than --fanout allows', async () => {
  const { box } = await withFleet(8);
  await box.sshdeck('exec', '--tag', 'web', '--fanout', '3', 'echo 1 >>log; sleep 0.3; echo -1 >>log');
  let running = 0;
  const counts = box
    .read('remote/log')
    .trim()
    .split('\n')
    .map((step) => (running += Number(step)));
  expect([counts.length, Math.max(...counts) <= 3]).toEqual([16, true]);
});

test('a host that never answers holds up neither the others nor their output, and Ctrl-C says what was not run', async () => {
  const { box, sshd } = await withFleet(2);
  const config = box.read('home/.ssh/config');
  box.write('home/.ssh/config', '');
  sshd.addHost('web0', { port: await serve(box, () => {}) });
  box.append('home/.ssh/config', config);
  const running = box.launch(['exec', '--hosts', 'web*', '--fanout', '1', 'echo up']);
  await until(() => running.stdout === '== web1, web2 (2): status 0\nup\n');
  running.child.kill('SIGINT');
  expect(await running.ended).toMatchObject({
    status: 130,
    stderr: expect.stringContaining('stopped before the command was run'),
  });
});

test('output that is cut short, or a link that is lost, is a failure', async () => {
  const { box, sshd } = await withFleet(1);
  const flood = await box.sshdeck('exec', '--tag', 'web', '--json', 'yes | head -c 17000000');
  expect([flood.status, JSON.parse(flood.stdout)[0].error]).toEqual([
    1,
    expect.stringContaining('printed over 16 MiB'),
  ]);
  const running = box.launch(['exec', '--tag', 'web', 'touch begun; sleep 60']);
  await until(() => box.exists('remote/begun'));
  sshd.dropSessions();
  expect(await running.ended).toMatchObject({ status: 1, stdout: '== web1: status 255\n' });
});

test('passwords are asked for one at a time', async () => {
  const box = sandbox();
  const sshd = await startSshd(box, { config: ['PasswordAuthentication yes'] });
  for (const name of ['a', 'b', 'c']) sshd.addHost(name, { withKey: false });
  const terminal = await new Terminal(box).sshdeck('exec', '--hosts', '?', 'echo in');
  for (const count of [1, 2, 3]) {
    await until(() => terminal.screen.match(/password:/g)?.length === count);
    terminal.enter(PASSWORD);
  }
  await terminal.sees(/3 hosts: 3 ok\nstatus 0/);
});

test.for([
  [['--tag', 'web', '--tag', 'wbe', 'touch ran'], 'no host has the tag "wbe"'],
  [['--hosts', 'web*,!wbe1', 'touch ran'], 'matches "wbe1"'],
  [['--tag', 'web'], 'takes a command'],
  [['--tag', 'web', '--fanout', '0', 'touch ran'], '--fanout takes a number'],
  [['web1', '--tag', 'web', 'touch ran'], '--tag is for many hosts'],
])('exec %j runs nothing', async ([args, words]) => {
  const { box } = await withFleet(1);
  expect(await box.sshdeck('exec', ...args)).toMatchObject({
    status: 2,
    stderr: expect.stringContaining(words),
  });
  expect(box.exists('remote/ran')).toBe(false);
});

test('a host that is chosen twice counts once, and one that has left the config does not count', () => {
  const notes = { db: { tags: ['Prod'] }, gone: { tags: ['prod'] }, 'me@typed': { tags: ['prod'] } };
  expect(chooseHosts(['web', 'db'], notes, { tags: ['#prod'], globs: ['*'] })).toEqual([
    'web',
    'db',
    'me@typed',
  ]);
});

test("many logins at once by the system's ssh print nothing of Node's own", async () => {
  const { box } = await withFleet(12);
  const { status, stderr } = await box.sshdeck('exec', '--transport', 'openssh', '--tag', 'web', 'true');
  expect([status, stderr]).toEqual([0, expect.not.stringContaining('Warning')]);
});
