// sshdeck shows what ssh shows, and sends what ssh sends.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { toQuestion } from '../../src/ssh/askpass-questions';
import { LoginError } from '../../src/ssh/errors';
import { encodeModes } from '../../src/ssh/terminal-modes';
import {
  answers,
  isAlive,
  kill,
  need,
  openDeck,
  poolFor,
  SFTP_SERVER,
  sandbox,
  scripted,
  startMaster,
  startSshd,
  Terminal,
  TRANSPORTS,
  until,
  withHost,
} from '../support';
import { startAsyncSsh } from '../support/other-servers';
import { execOn, host, keyless, startOn, useCurrent, WAYS } from './beside-ssh';

const scriptedServer = (box, script, hostOptions) =>
  startAsyncSsh(box, hostOptions, [`--script=${box.write('script', JSON.stringify(script))}`]);

describe.each(WAYS)('on %s', (way) => {
  test.for([
    ['a banner', { banner: 'Visit the link\nto go on\n' }, {}],
    ['text with no prompt', { challenges: [['Visit the link\nto go on']] }, { withKey: false }],
  ])('%s is shown while the server waits', async ([, script, hostOptions]) => {
    const box = sandbox();
    await scriptedServer(box, { ...script, wait_for: box.path('approved') }, hostOptions);
    const running = startOn(box, way, 'echo in');
    await until(() => running.stderr.includes('to go on'));
    box.write('approved', '');
    const { status, stdout, stderr } = await running.ended;
    expect([status, stdout, stderr.replaceAll('\r', '').trim()]).toEqual([
      0,
      'in\n',
      'Visit the link\nto go on',
    ]);
  });

  test('a refused login under a banner about revoking is only a refused login', async () => {
    const box = sandbox();
    await keyless(box, { config: [`Banner ${box.write('banner', 'Access may be revoked.\n')}`] });
    expect(await execOn(box, way, 'true')).toMatchObject({
      status: 255,
      stderr: expect.stringMatching(/^Access may be revoked.\n.*(Permission denied|the login was refused)/),
    });
  });

  test('every line of a prompt reaches SSH_ASKPASS', async () => {
    const box = sandbox();
    await scriptedServer(box, { challenges: [['', 'Duo login\n 1. Push\nOption: ']] }, { withKey: false });
    answers(box, '1');
    expect((await execOn(box, way, 'true')).status).toBe(0);
    expect(box.read('asked').replace('(tester@127.0.0.1) ', '')).toBe('Duo login\n 1. Push\nOption: \n');
  });
});

describe.each(TRANSPORTS)('on %s', (transport) => {
  const flags = ['--transport', transport];

  test('a prompt of several lines is shown as lines', async () => {
    const box = sandbox();
    await scriptedServer(box, { challenges: [['', 'Duo login\n\n 1. Push\nOption: ']] }, { withKey: false });
    const prompter = scripted('1');
    await poolFor(box, { transport }, prompter).hold({ host: 'web' }).connection();
    expect(prompter.asked).toMatchObject([
      { details: ['Duo login', '', ' 1. Push'], prompt: '(tester@127.0.0.1) Option: ' },
    ]);
  });

  test('a question with nobody to answer it is a refused login', async () => {
    const box = sandbox();
    const server = await scriptedServer(box, { challenges: [['', 'Code: ']] }, { withKey: false });
    const login = poolFor(box, { transport }).hold({ host: 'web' }).connection();
    await expect(login).rejects.toThrow(LoginError);
    await expect(login).rejects.toThrow('nobody to ask');
    expect(server.log).not.toContain('Answered');
  });

  test("a banner is never taken for ssh's own words", async () => {
    const box = sandbox();
    const words =
      'Access may be revoked.\nHost key verification failed.\n@ WARNING: REMOTE HOST IDENTIFICATION HAS CHANGED! @\ndebug1: Entering interactive session.\n';
    const sshd = await startSshd(box, { config: [`Banner ${box.write('banner', words)}`] });
    sshd.addHost('web', { withKey: false });
    const link = poolFor(box, { transport }).hold({ host: 'web' });
    await expect(link.connection()).rejects.toThrow(LoginError);
    sshd.authorize(box.key('home/.ssh/id_ed25519'));
    expect((await link.connection()).info.untrusted).toBe(false);
  });

  test('a banner is hidden by -q and by LogLevel, as with OpenSSH', async () => {
    const box = sandbox();
    (await startSshd(box, { config: [`Banner ${box.write('banner', 'Keep out\n')}`] })).addHost('web');
    const batch = ['-b', box.write('batch', 'pwd\n'), 'web'];
    box.write('remote/f', '');
    const shows = async (running) => (await running).stderr.includes('Keep out');
    for (const extra of [[], ['-q'], ['-o', 'LogLevel=ERROR']]) {
      const expected = await shows(box.run('sftp', [...extra, ...batch]));
      expect(expected).toBe(extra.length === 0);
      expect(await shows(box.sshdeck('sftp', ...flags, ...extra, ...batch))).toBe(expected);
      expect(await shows(box.sshdeck('get', ...flags, ...extra, 'web:f', '.'))).toBe(expected);
    }
  });

  test('SetEnv reaches the SFTP server', async () => {
    const box = sandbox();
    const server = box.write('server', `#!/bin/sh\necho "$TEST_SET" >seen\nexec ${SFTP_SERVER}\n`, 0o700);
    (await startSshd(box, { sftp: server })).addHost('web', { options: ['SetEnv TEST_SET=yes'] });
    await box.sshdeck('get', ...flags, 'web:seen', '.');
    await box.run('scp', ['web:seen', 'theirs']);
    expect([box.read('home/seen'), box.read('home/theirs')]).toEqual(['yes\n', 'yes\n']);
  });

  test.for(['ssh', 'exec', 'the deck'])("the terminal's modes are sent from %s", async (where) => {
    const { box } = await withHost();
    const terminal = new Terminal(box);
    terminal.enter('stty iutf8 kill ^X; clear; echo set');
    await terminal.sees(/^set$/m);
    const command = 'echo ready$?; head -1 | od -An -tx1';
    if (where === 'ssh') terminal.enter(`ssh -t web '${command}'`);
    else if (where === 'exec') await terminal.sshdeck('exec', '-t', ...flags, 'web', command);
    else await (await terminal.sshdeck(...flags, 'web')).sees('● web').then(() => terminal.enter(command));
    await terminal.sees('ready0');
    terminal.press('junk', 'C-x', 'é', 'BSpace', 'a', 'Enter');
    await terminal.sees(/^ 61 0a\s*$/m);
  });

  describe('a ProxyCommand', () => {
    async function withProxy(ask) {
      const box = sandbox();
      const sshd = await startSshd(box);
      const relay = `require('net').connect(${sshd.port}, '127.0.0.1', function () { process.stdin.pipe(this).pipe(process.stdout) })`;
      const script = `#!${need('bash')}\necho 'Your device code is WXYZ' >&2\n${ask}\n[ "$code" = 271828 ] && exec ${process.execPath} -e "${relay}"\n`;
      sshd.addHost('web', { options: [`ProxyCommand ${box.write('proxy', script, 0o700)}`] });
      return box;
    }

    const ASKS = [
      'printf "MFA code: " >/dev/tty; read code </dev/tty',
      'read -s -p "MFA code: " code </dev/tty',
    ];

    test.each([['ssh', ASKS[0]], ...ASKS.map((ask) => ['exec', ask])])(
      'can ask under %s, with %s',
      async (program, ask) => {
        const terminal = new Terminal(await withProxy(ask));
        if (program === 'ssh') terminal.enter("ssh -n web 'echo in$?'; echo status $?");
        else await terminal.sshdeck('exec', '-n', ...flags, 'web', 'echo in$?');
        await terminal.sees('device code is WXYZ');
        await terminal.sees('MFA code:');
        terminal.enter('271828');
        await terminal.sees(/in0\nstatus 0/);
      },
    );

    test('ends with a deck that is closed at its question', async () => {
      const box = await withProxy(`echo $$ >proxy.pid; ${ASKS[0]}`);
      const deck = await openDeck(box, [...flags, 'web']);
      await deck.sees('Proxy for web');
      const proxy = Number(box.read('home/proxy.pid'));
      box.cleanups.push(() => isAlive(proxy) && kill(proxy));
      deck.tmux('respawn-pane', '-k', 'cat');
      await expect.poll(() => isAlive(proxy)).toBe(false);
    });

    test.each(ASKS)('can ask in the deck, with %s', async (ask) => {
      const deck = await openDeck(await withProxy(ask), [...flags, 'web']);
      await deck.sees(/Proxy for web[\s\S]*device code is WXYZ[\s\S]*MFA code:/);
      deck.enter('271828');
      await deck.sees('● web');
      expect(deck.screen).not.toContain('271828');
    });
  });
});

test.for([
  ...TRANSPORTS.flatMap((transport) => [
    [transport, 'curve25519-sha256', 'no: this link is not'],
    [transport, 'mlkem768x25519-sha256', 'yes'],
  ]),
  ['a running master', 'curve25519-sha256', 'unknown'],
])("on %s with %s, a host's details say of post-quantum: %s", async ([way, exchange, verdict]) => {
  const box = sandbox();
  useCurrent(box);
  await host(box, { current: true, config: [`KexAlgorithms ${exchange}`] });
  if (!TRANSPORTS.includes(way)) await startMaster(box);
  const deck = await openDeck(box, ['--transport', way === 'ssh2' ? way : 'openssh', 'web']);
  await deck.sees('● web');
  deck.press('C-]', '1');
  await deck.sees(new RegExp(`post-quantum +${verdict}`));
});

test("any prompt of a server is marked as the server's, and has no key that one of ssh's own could have", () => {
  const piece = fc.constantFrom(
    "Enter passphrase for key '/k': ",
    "me@h's password: ",
    '\n',
    '\r\n',
    '(yes/no)? ',
    '(a@b) ',
    ' ',
  );
  fc.assert(
    fc.property(fc.array(fc.oneof(piece, fc.string())), (pieces) => {
      const question = toQuestion(
        { hint: '', text: `(me@h) ${pieces.join('')}` },
        { name: 'web', hostKey: 'K', isMarked: true },
      );
      expect(question).toMatchObject({ kind: 'secret', prompt: expect.stringMatching(/^\(me@h\) /) });
      expect(question.memoryKey ?? 'prompt K me@h ').toMatch(/^prompt K me@h /);
    }),
  );
});

test('nothing is remembered from an ssh that does not mark prompts', () => {
  const relayed = { hint: '', text: "Enter passphrase for key '/k': " };
  expect(toQuestion(relayed, { name: 'web', isMarked: false }).memoryKey).toBeUndefined();
});

test('any output of stty gives well-formed modes', () => {
  expect(encodeModes('intr = ^C; erase = ^?; eol = <undef>; icanon -ixon -iutf8').toString('hex')).toBe(
    ['0100000003', '030000007f', '06000000ff', '2600000000', '2a00000000', '00'].join(''),
  );
  const piece = fc.constantFrom('erase = ', 'icanon ', '^', ';', ' ', 'ixon');
  fc.assert(
    fc.property(fc.array(fc.oneof(piece, fc.string({ unit: 'binary' }))), (pieces) => {
      expect(encodeModes(pieces.join('')).length % 5).toBe(1);
    }),
  );
});
