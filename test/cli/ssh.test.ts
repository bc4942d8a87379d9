// `sshdeck ssh`, with OpenSSH's ssh as the control, and the programs that run it.
import { connect } from 'node:net';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { configLinesOf, splitCommandLine } from '../../src/cli/ssh/command-line';
import { Escapes } from '../../src/cli/ssh/escapes';
import { setPrompt } from '../e2e/support';
import {
  echo,
  exchange,
  freePort,
  isListening,
  openDeck,
  SSHDECK,
  serve,
  snapshot,
  Terminal,
  until,
  withHost,
  withRelayedHost,
} from '../support';

const talkTo = (port, text) => exchange(connect({ port, host: '127.0.0.1', allowHalfOpen: true }), text);
const program = (box, ...words) =>
  box.write('bin/sshdeck', `#!/bin/sh\nexec ${process.execPath} ${SSHDECK} ${words.join(' ')} "$@"\n`, 0o755);

test("streams and statuses are ssh's", async () => {
  const { box, sshd } = await withHost();
  const [closed, service] = [await freePort(), await serve(box, echo)];
  const lines = [
    ['web', 'sort', '-r;', 'echo', '-n', 'e', '>&2;', 'exit', '42'],
    ['-nT', 'web', '-q', '--', 'cat'],
    ['-l', 'tester', `-p${sshd.port}`, 'other@127.0.0.1', 'whoami'],
    ['-l', 'tester', '-o', 'User=other', '-o', `Port ${sshd.port}`, '-p', '1', '127.0.0.1', 'whoami'],
    ['tester@web', '-o', 'User=other', 'whoami'],
    [`ssh://web:${sshd.port}`, '-p', '1', 'true'],
    ['web', 'kill -9 $$'],
    ['-t', 'web', 'tty'],
    ['-tt', '-n', 'web', 'test -t 0 && echo terminal'],
    ['-W', `127.0.0.1:${service}`, 'web'],
    ['-q', '-p', `${closed}`, 'web', 'true'],
    ['-Q', 'protocol-version'],
    ['-o', 'PermitLocalCommand yes', '-o', 'LocalCommand echo here', 'web', 'echo there'],
  ];
  const outcome = ({ status, stdout, stderr }) => ({ status, stdout, stderr: stderr.replaceAll('\r', '') });
  for (const line of lines) {
    const options = { input: 'a\nb\n' };
    const results = await Promise.all([
      box.launch(['ssh', ...line], options).ended,
      box.run('ssh', line, options),
    ]);
    expect(outcome(results[0]), line.join(' ')).toEqual(outcome(results[1]));
  }
  for (const line of [
    [],
    ['-L', 'nonsense', 'web'],
    ['ssh://web/path', 'true'],
    ['-o', 'RemoteCommand=a', 'web', 'b'],
    ['-s', 'web', 'none'],
  ])
    expect(await box.sshdeck('ssh', ...line), line.join(' ')).toMatchObject({
      status: 255,
      stderr: /^sshdeck: /,
    });
});

test.each([
  ['a reader that leaves early', "set -o pipefail; run web 'echo on; sleep 0.2; echo more' | grep -q on"],
  [
    'a reader of stderr that does',
    "run web 'echo a >&2; sleep 0.2; echo b >&2; sleep 0.2; echo data' 2> >(head -1 >/dev/null)",
  ],
  ['output without end', 'run web yes | head -1'],
  ['bytes that are not UTF-8', "run web printf %s $'caf\\xe9' | od -An -tx1"],
])('%s: it is as with ssh', async (_, line) => {
  const { box } = await withHost();
  const [ours, theirs] = await Promise.all(
    [program(box, 'ssh'), 'ssh'].map((ssh) => box.run('bash', ['-c', `run() { ${ssh} "$@"; }; ${line}`])),
  );
  expect([ours.status, ours.stdout]).toEqual([0, theirs.stdout]);
});

test("the system's ssh gets an address that it can read, no SSH3 secret, and is never sshdeck itself", async () => {
  const { box } = await withHost();
  expect((await box.sshdeck('ssh', '-G', 'me@web:7')).stdout).toMatch(/^user me$[\s\S]*^port 7$/m);
  const refused = await box.sshdeck('ssh', '-X', 'ssh3://me@127.0.0.1:1/secret');
  expect([refused.status, refused.stderr]).toEqual([
    255,
    expect.stringContaining('cannot reach an SSH3 host'),
  ]);
  box.tool('mv', program(box, 'ssh'), box.path('ssh-wrappers/ssh'));
  expect((await box.sshdeck('ssh', '-V')).stderr).toContain('only runs sshdeck again');
});

test('a host with a command means the same, a command wins, and a slip connects to nothing', async () => {
  const { box, sshd } = await withHost();
  expect(await box.sshdeck('web', 'echo', '-n', 'up;', 'exit 3')).toMatchObject({ status: 3, stdout: 'up' });
  sshd.addHost('git').addHost('hosts');
  expect((await box.sshdeck('git', 'echo in')).stdout).toBe('in\n');
  expect((await box.sshdeck('-x', '--', 'hosts', 'echo in')).stdout).toBe('in\n');
  expect((await box.sshdeck('hosts')).stdout).toContain('web');
  const { logins } = sshd;
  box.append('home/.ssh/config', `Host *\n  ProxyCommand touch ${box.path('reached')}\n`);
  for (const line of [['snyc', 'a', 'b'], ['tunnels']]) {
    const { status, stderr } = await box.sshdeck(...line);
    expect([status, stderr]).toEqual([2, expect.stringMatching(/did you mean "(sync|tunnel)"/)]);
  }
  expect([sshd.logins, box.exists('reached')]).toEqual([logins, false]);
});

test('git clones and pushes through it, with a user and a port', async () => {
  const { box, sshd } = await withHost();
  box.env.GIT_SSH_COMMAND = program(box, 'ssh');
  const script = `git init -q --bare -b main ${box.remote}/repo
    git clone -q ssh://tester@127.0.0.1:${sshd.port}${box.remote}/repo one 2>/dev/null
    cd one; head -c 3000000 /dev/urandom >data; git add data; git -c user.name=t -c user.email=t@t commit -qm data
    git push -q origin HEAD:main; cd ..; git clone -q web:repo two; cmp one/data two/data`;
  expect(await box.run('sh', ['-ec', script])).toMatchObject({ status: 0, stderr: '' });
  expect(box.exists('home/two/data')).toBe(true);
});

test('rsync -e, scp -S and a ProxyCommand work', async () => {
  const { box, sshd } = await withHost();
  const path = program(box);
  box.write('home/tree/a b/file', 'x'.repeat(3e6));
  const commands = [
    ['rsync', '-a', '-e', `${path} ssh`, 'tree/', 'tester@web:by-rsync'],
    ['scp', '-rp', '-S', path, 'web:by-rsync', 'by-scp'],
    ['scp', '-Orp', '-S', path, 'by-scp', 'web:by-old-scp'],
    ['ssh', '-o', `ProxyCommand ${path} -W %h:%p web`, 'web', 'test -d by-old-scp'],
  ];
  for (const [name, ...args] of commands)
    expect(await box.run(name, args), name).toMatchObject({ status: 0, stderr: '' });
  expect(snapshot(box.path('remote/by-old-scp'))).toEqual(snapshot(box.path('home/tree')));
  expect(sshd.logins).toBe(5);
});

test('-W ends when the far end hangs up, though its stdin stays open', async () => {
  const { box } = await withHost();
  const port = await serve(box, (socket) => socket.end('bye'));
  const { ended } = box.launch(['-W', `127.0.0.1:${port}`, 'web'], { input: null });
  expect(await ended).toMatchObject({ status: 0, stdout: 'bye' });
});

describe.each([
  ['ssh', (box, args) => box.start('ssh', args)],
  ['sshdeck', (box, args) => box.launch(args)],
])('%s', (_, start) => {
  test("-N carries the flags' and the config's forwards, and ends with the link", async () => {
    const [local, socks, fromConfig] = [await freePort(), await freePort(), await freePort()];
    const { box, sshd } = await withHost();
    const target = `127.0.0.1:${await serve(box, echo)}`;
    box.append('home/.ssh/config', `Host web\n  LocalForward ${fromConfig} ${target}\n`);
    const running = start(box, [
      '-N',
      '-L',
      `${local}:${target}`,
      '-D',
      `${socks}`,
      '-R',
      `0:${target}`,
      'web',
    ]);
    const [, remote] = await until(() =>
      running.stderr.match(/Allocated port (\d+) for remote forward to 127/),
    );
    await until(() => isListening(socks));
    for (const port of [local, fromConfig, Number(remote)]) expect(await talkTo(port, 'hello')).toBe('hello');
    sshd.dropSessions();
    expect((await running.ended).status).toBe(255);
  });

  test('a port that is taken stops it only with ExitOnForwardFailure', async () => {
    const { box } = await withHost();
    const forward = ['-L', `127.0.0.1:${await serve(box, echo)}:127.0.0.1:1`];
    expect(await start(box, [...forward, 'web', 'echo ran']).ended).toMatchObject({
      status: 0,
      stdout: 'ran\n',
    });
    const strict = start(box, [...forward, '-o', 'ExitOnForwardFailure=yes', 'web', 'echo ran']);
    expect(await strict.ended).toMatchObject({ status: 255, stdout: '' });
  });

  test('a forwarded connection outlasts the command, and -A lends the agent', async () => {
    const { box } = await withHost();
    await box.startAgent(box.key('lent'));
    const port = await freePort();
    const command = 'ssh-add -l; until test -e over; do sleep 0.05; done; echo ended';
    const running = start(box, ['-A', '-L', `${port}:127.0.0.1:${await serve(box, echo)}`, 'web', command]);
    await until(() => running.stdout.includes('ED25519'));
    const socket = connect({ port, host: '127.0.0.1', allowHalfOpen: true });
    await new Promise((resolve) => socket.once('data', resolve).write('first'));
    box.write('remote/over', '');
    await until(() => running.stdout.includes('ended'));
    expect([await exchange(socket, 'late'), (await running.ended).status]).toEqual(['late', 0]);
  });
});

test('a plain session has the terminal as it is, and ~. leaves a frozen link', async () => {
  const { box, relay } = await withRelayedHost();
  setPrompt(box);
  const terminal = await new Terminal(box).sshdeck('ssh', 'web');
  await terminal.sees('far$');
  terminal.enter(String.raw`clear; stty -onlcr; printf 'ab\ncd\r\n'; stty onlcr; stty size; echo ~.`);
  await terminal.sees(/^ab\n {2}cd\n30 100\n~\./m);
  terminal.resize(90, 20);
  terminal.enter("until test \"$(stty size)\" = '20 90'; do sleep 0.05; done; echo re''sized");
  await terminal.sees('resized');
  terminal.type('~?');
  await terminal.sees('~.   disconnect');
  relay.freeze();
  terminal.type('~.');
  await terminal.sees(/^Connection to 127.0.0.1 closed.\nstatus 255/m);
});

test("with a host alone, ssh's flags apply to the deck's shell", async () => {
  const { box, sshd } = await withHost();
  setPrompt(box);
  await box.startAgent(box.key('lent'));
  const port = await freePort();
  const forward = `${port}:127.0.0.1:${await serve(box, echo)}`;
  const deck = await openDeck(box, [
    '-o',
    'ForwardAgent=no',
    '-A',
    '-l',
    'tester',
    '-L',
    forward,
    `127.0.0.1:${sshd.port}`,
  ]);
  await deck.sees('far$');
  deck.enter('ssh-add -l');
  await deck.sees('ED25519');
  await until(() => isListening(port));
  expect(await talkTo(port, 'hello')).toBe('hello');
});

test("any words after a command's first are left alone, and a bad line is only ever a usage error", () => {
  const word = fc.oneof(
    fc.string(),
    fc.constantFrom('-L', '-tt', '--', '-p22', '--port', '-oA=b', '1:a:2', '-'),
  );
  fc.assert(
    fc.property(fc.array(word), (words) => {
      const line = splitCommandLine(['-vl', 'me', 'web', '-T', 'ls', ...words]);
      expect([line.host, line.command, line.flags.length]).toEqual(['web', ['ls', ...words], 3]);
      try {
        configLinesOf(splitCommandLine(words).flags);
      } catch (error) {
        expect(error.constructor.name).toBe('UsageError');
      }
    }),
  );
});

test('escapes take nothing but themselves, however the keys are cut up', () => {
  const keys = fc.array(fc.string({ unit: fc.constantFrom('~', '\r', 'a', '?', '\xff') }));
  fc.assert(
    fc.property(keys, (pieces) => {
      const escapes = new Escapes('~', () => {});
      const sent = Buffer.concat(
        [...pieces, 'a'].map((piece) => escapes.filter(Buffer.from(piece, 'latin1'))),
      );
      const expected = `${pieces.join('')}a`.replace(/(?<=^|\r)(?:~\?)*(?:~(~))?/g, '$1');
      expect(sent.toString('latin1')).toBe(expected);
    }),
  );
});
