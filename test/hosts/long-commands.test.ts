// Commands on many hosts that are slow, endless, silent or root's.
import { setTimeout as delay } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { CommandTask, wholeLines } from '../../src/hosts/command-task';
import { FanOut } from '../../src/hosts/fan-out';
import { never, openDeck, PASSWORD, poolFor, Terminal, until, withHost, withRelayedHost } from '../support';
import { withSudo } from '../support/sudo';
import { withFleet } from './support';

/** It ends with the test's sandbox, since nothing stops a command whose connection has gone. */
const HANG = 'while test -d "$HOME"; do sleep 0.2; done';

test('--stream prints lines as they come, each with its host', async () => {
  const { box } = await withFleet(2);
  box.write('remote/log', 'first\n');
  const running = box.launch(['exec', '--tag', 'web', '--stream', 'echo hm >&2; tail -f log']);
  await until(() => running.stdout.match(/first/g)?.length === 2);
  box.append('remote/log', 'a\x1b[2Jb\n');
  await until(() => running.stdout.match(/2Jb/g)?.length === 2);
  expect(running.stdout.trim().split('\n').sort()).toEqual([
    'web1: a\\x1b[2Jb',
    'web1: first',
    'web2: a\\x1b[2Jb',
    'web2: first',
  ]);
  expect(running.stderr).toContain('web2: hm\n');
  const failing = await box.sshdeck('exec', '--hosts', 'web1', '--stream', 'printf last; exit 3');
  expect(failing).toMatchObject({
    status: 1,
    stdout: 'web1: last\n',
    stderr: expect.stringContaining('web1: status 3'),
  });
});

test('a slow host is named and withholds nothing, and --timeout ends the wait', async () => {
  const { box } = await withFleet(3);
  const running = box.launch(['exec', '--tag', 'web', `echo up; test $TEST_HOST != 2 || ${HANG}`]);
  const limited = box.sshdeck('exec', '--hosts', 'web1', '--timeout', '0.5', HANG);
  await until(() => running.stderr.includes('waiting for web2\n'));
  expect(running.stdout).toBe('== web1, web3 (2): status 0\nup\n');
  expect(await limited).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('timed out after 0.5 s'),
  });
});

test('the time that a password takes to type does not count towards --timeout', async () => {
  const { box } = await withHost({ config: ['PasswordAuthentication yes'] }, { withKey: false });
  const terminal = await new Terminal(box).sshdeck('exec', '--hosts', 'web', '--timeout', '6', 'echo in');
  await terminal.sees('password:');
  await delay(6500);
  terminal.enter(PASSWORD);
  await terminal.sees('1 host: 1 ok');
});

test('a host that goes silent gives up its turn, and is given up on', async () => {
  const { box, sshd, relay } = await withRelayedHost();
  // The command goes by the host and not by its turn, since a slow login lets the next host go first.
  sshd.addHost('next', { options: ['SetEnv TEST_HOST=next'] });
  const task = new CommandTask(`test "$TEST_HOST" = next || { echo begun; ${HANG}; }`, {
    silenceSeconds: 0.5,
  });
  const fanOut = new FanOut(
    poolFor(box, { keepAliveSeconds: 0.5 }),
    [{ host: 'web' }, { host: 'next' }],
    task,
    { fanout: 1 },
  );
  const states = new Set();
  fanOut.watch(() => states.add(fanOut.runs[0].state));
  const running = fanOut.run(never);
  await until(() => fanOut.runs[0].stdout.length > 0);
  relay.freeze();
  await running;
  expect(fanOut.runs).toMatchObject([
    { status: 255, error: expect.stringContaining('stopped answering') },
    { status: 0 },
  ]);
  expect(states).toContain('silent');
});

test('--sudo asks once, says who gets the answer, and never gives it to the command', async () => {
  const { box, sshd, allow } = await withSudo();
  sshd.addHost('web2');
  const command = `id -u; echo "it's" >&2; cat; echo "[$LC_ALL]"`;
  const ask = async (password) => {
    const terminal = await new Terminal(box).sshdeck('exec', '--hosts', 'web*', '--sudo', command);
    await terminal.sees(/whose sudo asks for it: web, web2\n\[sudo\] password:/);
    terminal.enter(password);
    await terminal.sees(/status \d\n.*local\$/);
    expect(terminal.screen.match(/password:/g)).toHaveLength(1);
    return terminal.screen;
  };
  expect(await ask(PASSWORD)).toContain("== web, web2 (2): status 0\n0\n[]\nit's\n2 hosts: 2 ok");
  expect((await ask('slip')).match(/the password was wrong/g)).toHaveLength(2);
  const unattended = () =>
    box.launch(['exec', '--hosts', 'web', '--sudo', command], { input: 'piped\n' }).ended;
  expect(await unattended()).toMatchObject({ status: 1, stderr: expect.stringContaining('nobody to ask') });
  allow('tester ALL=(ALL) NOPASSWD: ALL');
  expect(await unattended()).toMatchObject({ status: 0, stdout: '== web: status 0\n0\npiped\n[]\n' });
});

test('in the deck, output shows while a command runs, and the arrows bring commands back', async () => {
  const { box } = await withFleet(1);
  const deck = await openDeck(box);
  await deck.sees('web1');
  const run = async (command, shown) => {
    deck.press('x');
    await deck.sees('Run on 1 host');
    deck.type(command);
    deck.press('Enter');
    await deck.sees(shown);
  };
  await run('echo ear$((1))y; until test -e go; do sleep 0.05; done', /running[\s\S]*ear1y/);
  box.write('remote/go', '');
  await deck.sees('1 host: 1 ok');
  deck.press('q');
  await run(' echo secret', '1 host: 1 ok');
  deck.press('q', 'x');
  await deck.sees('history');
  deck.press('Up');
  await deck.sees(/Command +echo ear/);
});

test('output that is cut into lines loses nothing', async () => {
  await fc.assert(
    fc.asyncProperty(fc.array(fc.string({ unit: fc.constantFrom('a', '\n', 'é') })), async (pieces) => {
      const blocks = [];
      for await (const block of wholeLines(pieces.map((piece) => Buffer.from(piece))))
        blocks.push(String(block));
      expect(blocks.join('')).toBe(pieces.join(''));
      expect(blocks.slice(0, -1).filter((block) => !block.endsWith('\n'))).toEqual([]);
    }),
  );
});

test('a long line is passed on in pieces of at most 64 KiB, cut between characters', async () => {
  const line = `a${'€😀'.repeat(30_000)}\n`;
  const blocks = [];
  for await (const block of wholeLines([Buffer.from(line)])) blocks.push(block);
  expect(Math.max(...blocks.map(({ length }) => length))).toBeLessThanOrEqual(64 * 1024);
  expect(blocks.map(String).join('') === line).toBe(true);
});
