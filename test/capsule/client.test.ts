import { expect, test } from 'vitest';
import { MIB, noise, sandbox, startSshd, Terminal } from '../support';
import { program, redirect, withCapsules } from './support';

test('gets the front page, and any content byte for byte', async () => {
  const { box, get } = await withCapsules();
  expect(await get('two.test')).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/^# Welcome to two.test\n[\s\S]*zone is UTC/),
    stderr: '',
  });
  for (const size of [0, 70_000, 9 * MIB]) {
    box.write('one/content/da ta', noise(size));
    for (const address of ['gemcap://one.test/da%20ta', 'scp capsule@one.test:/da\\ ta .'])
      expect((await get(address)).bytes.equals(noise(size))).toBe(true);
  }
});

test('a redirect across hosts changes both HOST and key, and carries only its own parameters', async () => {
  const { box, get } = await withCapsules();
  for (const capsule of ['one', 'two']) program(box, 'who', 'echo "$HOST $IDENT"; cat', capsule);
  redirect(box, 'away', 'ssh $(capsule two.test) who <<EOF\nfrom one\nEOF');
  const here = (await get('ssh capsule@one.test who')).stdout.split(/\s/);
  const { status, stdout, stderr } = await get('ssh capsule@one.test away <<EOF\nsecret x\nEOF');
  expect([status, stderr]).toEqual([0, 'redirected to ssh capsule@two.test who\n']);
  expect(stdout).toMatch(/^two.test ssh-ed25519 \S+\nfrom one\n$/);
  expect([here[0], stdout.includes(here[2])]).toEqual(['one.test', false]);
  expect((await get('ssh capsule@one.test who')).stdout).toContain(here[2]);
});

test('loops, long chains and hostile redirects end with status 1', async () => {
  const { box, get } = await withCapsules();
  const cases = {
    loop: ['ssh capsule@one.test loop', 'it is a loop'],
    substitution: [`ssh capsule@one.test cat $(touch ${box.path('ran')})`, '"$" is shell syntax'],
    option: [`ssh -oProxyCommand="touch ${box.path('ran')}" capsule@two.test`, 'is not allowed'],
    user: ['ssh root@two.test', 'the user "root"'],
    hop0: ['ssh capsule@one.test hop1', 'there have been 5 already'],
  };
  for (let hop = 1; hop < 7; hop++) redirect(box, `hop${hop}`, `ssh capsule@one.test hop${hop + 1}`);
  for (const [name, [to, message]] of Object.entries(cases)) {
    redirect(box, name, to);
    expect(await get(`ssh capsule@one.test ${name}`)).toMatchObject({
      status: 1,
      stdout: '',
      stderr: expect.stringContaining(message),
    });
  }
  expect(box.exists('ran')).toBe(false);
});

test('40 is retried unless parameters were sent; other statuses pass through with their stderr made safe', async () => {
  const { box, get } = await withCapsules();
  program(
    box,
    'busy',
    `echo x >>${box.path('tries')}; test $(wc -l <${box.path('tries')}) = 2 && echo at last || exit 40`,
  );
  program(box, 'broken', String.raw`printf 'bad\033[2J' >&2; exit 9`);
  program(box, 'chatty', 'yes >&2');
  expect(await get('ssh capsule@one.test busy')).toMatchObject({
    status: 0,
    stdout: 'at last\n',
    stderr: 'busy; trying again in 1 s\n',
  });
  expect(await get('ssh capsule@one.test busy <<EOF\na b\nEOF')).toMatchObject({
    status: 40,
    stderr: 'the capsule is busy; try again later\n',
  });
  expect(box.read('tries')).toBe('x\nx\nx\n');
  expect(await get('ssh capsule@one.test broken')).toMatchObject({ status: 9, stderr: 'bad\\x1b[2J\n' });
  expect((await get('ssh capsule@one.test chatty')).stderr).toContain('more than 64 KiB');
  expect(await get('gemcap://one.test/absent')).toMatchObject({ status: 51, stderr: 'Not found\n' });
  expect(await get('scp capsule@one.test:/absent .')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('no such file'),
  });
});

test('real sshd with a forced command sees one key and three variables, whatever Host * says', async () => {
  const box = sandbox();
  const script = box.write(
    'forced',
    '#!/bin/sh\necho "$SSH_ORIGINAL_COMMAND|$HOST|$LANG|$TEST_A$TEST_B|$SSH_AUTH_SOCK|$SSH_TTY"\n',
    0o755,
  );
  const sshd = await startSshd(box, { user: 'capsule', config: [`ForceCommand ${script}`, 'AcceptEnv *'] });
  const own = box.key('home/.ssh/id_ed25519');
  await box.startAgent(own);
  sshd.authorize(own);
  const everyone = `Host *\n  IdentityFile ${own}\n  ForwardAgent yes\n  SendEnv TEST_A\n  SetEnv TEST_B=b\n  RequestTTY force\n  User me\n`;
  box.write('home/.ssh/config', `Host real.test\n  HostName 127.0.0.1\n${everyone}`);
  const get = () =>
    box.launch(['capsule', 'get', '--transport', 'openssh', `gemcap://real.test:${sshd.port}/page`], {
      env: { TEST_A: 'a' },
    }).ended;
  expect(await get()).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('the login was refused'),
  });
  expect(sshd.log).not.toContain(box.tool('ssh-keygen', '-lf', own).split(' ')[1]);

  sshd.authorize(box.key('home/.ssh/real.test_cap_id_rsa', 'rsa', '-b', '2048'));
  expect(await get()).toMatchObject({ status: 0, stdout: 'gemini /page|real.test|C.UTF-8|||\n' });
  box.write('home/.ssh/known_hosts', sshd.knownHostsLine(sshd.port, own));
  expect((await get()).stderr).toContain('the host key has changed');
});

test('on a terminal, a page is only text', async () => {
  const { box } = await withCapsules();
  box.write('one/content/evil.txt', 'Plain enough text, then \x1b]2;owned\x07 and more plain text after it');
  const terminal = await new Terminal(box).sshdeck('capsule', 'get', 'one.test/evil.txt');
  await terminal.sees('\\x1b]2;owned\\x07');
});

test('a capsule that writes only to stderr for over 30 seconds is not silent', async () => {
  const { box, get } = await withCapsules();
  program(box, 'busy', 'for step in 1 2 3 4; do echo working >&2; sleep 8; done; echo done');
  expect(await get('ssh capsule@one.test busy')).toMatchObject({ status: 0, stdout: 'done\n' });
}, 90_000);
