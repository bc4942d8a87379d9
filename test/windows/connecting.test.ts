import { renameSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { PASSWORD, serve, until } from '../support';
import { NODE, onD, withWindowsAndHost } from './support';

const IN = { status: 0, stdout: 'in\n' };
const logIn = (windows, ...flags) => windows.sshdeck('exec', ...flags, 'web', 'echo in');

test('a new host key and a passphrase are asked for on the console', async () => {
  const { box, windows } = await withWindowsAndHost({}, { known: false });
  box.tool('ssh-keygen', '-p', '-N', 'open sesame', '-f', '.ssh/id_ed25519');
  const terminal = await windows.inConsole('exec', 'web', 'echo o$((1 + 1))');
  await terminal.sees(/yes\/no|y\/n/i);
  terminal.enter('yes');
  await terminal.sees(/passphrase/i);
  terminal.enter('open sesame');
  await terminal.sees('status 0');
  expect(terminal.screen).toMatch(/^o2/m);
  expect([terminal.shows('sesame'), box.read('home/.ssh/known_hosts')]).toEqual([
    false,
    expect.stringContaining('ssh-ed25519'),
  ]);
});

test("a config in Windows' spelling is read, with its includes and the system's", async () => {
  const { box, windows } = await withWindowsAndHost();
  renameSync(box.path('home/.ssh/id_ed25519'), box.path('home/.ssh/other key'));
  box.write('home/.ssh/conf.d/web.conf', box.read('home/.ssh/config').replaceAll('\n', '\r\n'));
  box.write('home/.ssh/config', '\ufeffInclude conf.d\\*.conf\r\n');
  box.write('ProgramData/ssh/ssh_config', 'IdentityFile "~\\.ssh\\other key"\r\n');
  renameSync(box.path('home/.ssh/known_hosts'), box.path('ProgramData/ssh/ssh_known_hosts'));
  expect(await logIn(windows)).toMatchObject(IN);
});

test.for(['/dev/null', 'NUL'])('UserKnownHostsFile %s keeps nothing', async (file) => {
  const { box, windows } = await withWindowsAndHost({}, { known: false });
  const flags = ['-o', `UserKnownHostsFile ${file}`, '-o', 'StrictHostKeyChecking accept-new'];
  expect(await logIn(windows, ...flags)).toMatchObject({
    ...IN,
    stderr: expect.not.stringMatching(/not be|could not/),
  });
  expect([box.exists('/tmp/dev'), box.list('home').filter((name) => /nul/i.test(name))]).toEqual([false, []]);
});

test("Windows' own agent is found on its pipe", async () => {
  const { box, windows } = await withWindowsAndHost();
  const socket = await box.startAgent('.ssh/id_ed25519');
  rmSync(box.path('home/.ssh/id_ed25519'));
  const port = await serve(box, (near) => near.pipe(connect(socket)).pipe(near));
  const bridge = `const net = require('net');
    net.createServer((near) => near.on('error', () => {}).pipe(net.connect(${port}, '127.0.0.1')).pipe(near))
      .listen('//./pipe/openssh-ssh-agent', () => console.log('listening'));`;
  const agent = windows.node([onD(box.write('agent.cjs', bridge))]);
  await until(
    () => agent.output().stdout,
    () => agent.output().stderr,
  );
  expect(await logIn(windows)).toMatchObject(IN);
});

const NETCAT = `const far = require('net').connect(process.argv[3], process.argv[2]);
  process.stdin.pipe(far).pipe(process.stdout);`;

test.for([
  ['a program', (script) => `${NODE} ${script} %h %p`],
  ['a quoted program', (script) => `"${NODE}" "${script}" %h %p`],
  ['a batch file', (script, box) => `${onD(box.write('proxy.cmd', `@${NODE} ${script} %1 %2\r\n`))} %h %p`],
])('a ProxyCommand runs: %s', async ([, commandFor]) => {
  const { box, windows } = await withWindowsAndHost();
  box.append(
    'home/.ssh/config',
    `ProxyCommand ${commandFor(onD(box.write('netcat.cjs', `require('fs').writeFileSync('ran', '');${NETCAT}`)), box)}\n`,
  );
  expect([await logIn(windows), box.exists('home/ran')]).toMatchObject([IN, true]);
});

test('a ProxyCommand that is missing is named, and a jump host works', async () => {
  const { sshd, windows } = await withWindowsAndHost();
  sshd.addHost('gate');
  expect(await logIn(windows, '-J', 'gate')).toMatchObject(IN);
  expect(await logIn(windows, '-o', 'ProxyCommand no-such-proxy %h')).toMatchObject({
    status: 255,
    stderr: expect.stringMatching(/^sshdeck: .*no-such-proxy.*\n$/),
  });
});

test('Match exec and password_command run by cmd', async () => {
  const { box, windows } = await withWindowsAndHost(
    { config: ['PasswordAuthentication yes'] },
    { withKey: false },
  );
  box.append(
    'home/.ssh/config',
    'Match exec "exit 1"\n SetEnv TEST_A=no\nMatch exec "exit 0"\n SetEnv TEST_A=yes\n',
  );
  const command = `${windows.script('vault', 'console.log(process.argv[2])')} "${PASSWORD}"`;
  box.write('home/.config/sshdeck/config.toml', `password_command = '${command}'\n`);
  expect(await windows.sshdeck('exec', 'web', 'echo $TEST_A')).toMatchObject({ status: 0, stdout: 'yes\n' });
});

test('exec passes bytes both ways, and gives the status of a signal that Windows lacks', async () => {
  const { windows } = await withWindowsAndHost();
  const input = Buffer.from('a\r\nb\n\x1a\xff\0', 'latin1');
  const { status, bytes } = await windows.launch(['exec', 'web', 'cat; kill -PIPE $$'], { input }).ended;
  expect([status, bytes]).toEqual([141, input]);
});

test.for([
  [['exec', '--transport', 'openssh', 'web', 'true']],
  [['exec', '-o', 'CertificateFile x', 'web', 'true']],
  [['exec', 'ssh3://me@127.0.0.1/path', 'true']],
])('%j is refused in one line, before any login', async ([args]) => {
  const { relay, windows } = await withWindowsAndHost();
  expect([await windows.sshdeck(...args), relay.accepted]).toMatchObject([
    { status: 255, stderr: expect.stringMatching(/^sshdeck: .* on Windows\n$/) },
    0,
  ]);
});

test('a new key goes into the home that ~ stands for, and is copied from there', async () => {
  const { box, windows } = await withWindowsAndHost();
  expect(await windows.sshdeck('key', 'new', '--no-passphrase', '~\\.ssh\\second')).toMatchObject({
    status: 0,
  });
  expect(await windows.sshdeck('key', 'copy', '-i', '~\\.ssh\\second', 'web')).toMatchObject({ status: 0 });
  expect(box.read('remote/.ssh/authorized_keys')).toContain(box.read('home/.ssh/second.pub').split(' ')[1]);
});
