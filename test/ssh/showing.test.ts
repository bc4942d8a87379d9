// sshdeck shows what ssh shows, and sends what ssh sends.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { toQuestion } from '../../src/ssh/askpass-questions';
import { LoginError } from '../../src/ssh/errors';
import { encodeModes } from '../../src/ssh/terminal-modes';
import {
  need,
  openDeck,
  poolFor,
  SFTP_SERVER,
  sandbox,
  scripted,
  startSshd,
  Terminal,
  TRANSPORTS,
  until,
  withHost,
} from '../support';
import { startAsyncSsh } from '../support/other-servers';

describe.each(TRANSPORTS)('on %s', (transport) => {
  const flags = ['--transport', transport];
  const scriptedServer = (box, script, hostOptions) =>
    startAsyncSsh(box, hostOptions, [`--script=${box.write('script', JSON.stringify(script))}`]);

  test.for([
    ['a banner', { banner: 'Visit the link\nto go on\n' }, {}],
    ['text with no prompt', { challenges: [['Visit the link\nto go on']] }, { withKey: false }],
  ])('%s is shown while the server waits', async ([, script, hostOptions]) => {
    const box = sandbox();
    await scriptedServer(box, { ...script, wait_for: box.path('approved') }, hostOptions);
    const running = box.launch(['exec', ...flags, 'web', 'echo in']);
    await until(() => running.stderr.includes('to go on'));
    box.write('approved', '');
    expect(await running.ended).toMatchObject({
      status: 0,
      stdout: 'in\n',
      stderr: 'Visit the link\nto go on\n',
    });
  });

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
    expect(box.read('home/seen')).toBe('yes\n');
  });

  test.for(['exec', 'the deck'])("the terminal's modes are sent from %s", async (where) => {
    const { box } = await withHost();
    const terminal = new Terminal(box);
    terminal.enter('stty iutf8 kill ^X; clear; echo set');
    await terminal.sees(/^set$/m);
    const command = 'echo ready$?; head -1 | od -An -tx1';
    if (where === 'exec') await terminal.sshdeck('exec', '-t', ...flags, 'web', command);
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

    test.each(ASKS)('can ask in a command, with %s', async (ask) => {
      const terminal = await new Terminal(await withProxy(ask)).sshdeck(
        'exec',
        '-n',
        ...flags,
        'web',
        'echo in$?',
      );
      await terminal.sees('device code is WXYZ');
      await terminal.sees('MFA code:');
      terminal.enter('271828');
      await terminal.sees(/in0\nstatus 0/);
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

test("a host's details say whether its link is post-quantum", async () => {
  const { box } = await withHost({ config: ['KexAlgorithms curve25519-sha256'] });
  const deck = await openDeck(box, ['web']);
  await deck.sees('● web');
  deck.press('C-]', '1');
  await deck.sees(/post-quantum +no: this link is not/);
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
