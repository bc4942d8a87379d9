// A Mac cannot be run here. Each test stands in for the one difference that it is about, as Apple's sources and manuals give it.
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { expect, test } from 'vitest';
import { findTool } from '../../scripts/system-tools.js';
import { pathsFor } from '../../src/system/paths';
import { recordPath } from '../../src/tunnels/daemon/locations';
import { PREFIX } from '../e2e/support';
import {
  allowFuseMounts,
  digest,
  isAlive,
  MIB,
  noise,
  openDeck,
  SSHDECK,
  sandbox,
  snapshot,
  until,
  withHost,
  withRelayedHost,
} from '../support';
import { save, up } from '../tunnels/support';

/** From here on, sshdeck is told that it runs on a Mac. `more` is run in it too. */
function pretend(box, more = '') {
  const source = `Object.defineProperty(process, 'platform', { value: 'darwin' });\n${more}`;
  box.env.NODE_OPTIONS = `--require ${box.write('mac.cjs', source)}`;
}

const program = (box, name, script) => box.write(`ssh-wrappers/${name}`, `#!/bin/sh\n${script}\n`, 0o755);

test('a key whose passphrase is in the keychain gets in, through the ssh that can read it', async () => {
  const { box } = await withHost({}, { options: ['IgnoreUnknown UseKeychain', 'UseKeychain yes'] });
  expect((await box.sshdeck('exec', '-v', 'web', 'true')).stderr).not.toContain("the system's ssh");
  box.tool('ssh-keygen', '-p', '-N', 'kept', '-f', '.ssh/id_ed25519');
  const keychain = program(box, 'keychain', 'echo kept');
  program(box, 'ssh', `SSH_ASKPASS=${keychain} SSH_ASKPASS_REQUIRE=force exec ${findTool('ssh')} "$@"`);
  expect((await box.sshdeck('exec', 'web', 'true')).status).toBe(255);
  pretend(box);
  expect(await box.sshdeck('exec', 'web', 'echo in')).toMatchObject({ status: 0, stdout: 'in\n' });
});

test('a download to /dev/stdout is exact, though that does not block', async () => {
  const { box } = await withHost();
  const source = box.write('remote/file', noise(3 * MIB));
  pretend(
    box,
    `const fs = require('fs');
    const { open } = fs;
    fs.open = (path, flags, ...rest) => open(path, flags | (String(path) === '/dev/stdout' ? fs.constants.O_NONBLOCK : 0), ...rest);`,
  );
  const line = `${process.execPath} ${SSHDECK} get -q web:file /dev/stdout | { sleep 1; cat >copy; }`;
  expect(await box.run('bash', ['-o', 'pipefail', '-c', line])).toMatchObject({ status: 0, stderr: '' });
  expect(digest(box.path('home/copy'))).toBe(digest(source));
});

test("a killed put -r resumes after the machine's name has changed", async () => {
  const { box, relay } = await withRelayedHost();
  box.write('home/site/big', noise(8 * MIB));
  const named = (name) =>
    pretend(
      box,
      `require('os').hostname = () => '${name}';
      const fs = require('fs');
      const { statSync } = fs;
      fs.statSync = (path, ...rest) => statSync(path === '/var' ? '${box.home}' : path, ...rest);`,
    );
  named('at-home.local');
  relay.stallAfter(4 * MIB);
  const killed = box.launch(['put', '-r', 'site', 'web:copy']);
  await until(() => relay.isStalled);
  killed.stop();
  await killed.ended;
  relay.cut();
  relay.goOn();
  named('dhcp-17.example.org');
  expect(await box.sshdeck('put', '-r', 'site', 'web:copy')).toMatchObject({ status: 0 });
  expect(snapshot(box.path('remote/copy'))).toEqual(snapshot(box.path('home/site')));
});

test.for([
  ['pbcopy', {}],
  ['wl-copy', { WAYLAND_DISPLAY: 'wayland-0' }],
  ['xclip', { DISPLAY: ':99' }],
])('what the user copies reaches %s, and what a server offers does not', async ([name, env]) => {
  const { box } = await withHost();
  box.write('remote/.bash_profile', "PS1='far$ '\n");
  const clipboard = box.write('clipboard', '');
  program(box, name, `cat >>${clipboard}`);
  if (name === 'pbcopy') pretend(box);
  const deck = await openDeck(box, ['web'], { env });
  await deck.sees('far$');
  deck.enter("clear; printf '\\033]52;c;b2ZmZXJlZA==\\a'; echo co''pied");
  await deck.sees(/^copied/m);
  await until(() => deck.clipboard === 'offered');
  deck.press(PREFIX, '[', 'k', 'y');
  await until(
    () => box.read(clipboard),
    () => deck.screen,
  );
  expect(box.read(clipboard).trim()).toBe('copied');
});

test("with Apple's stub for git, --gitignore works as it does with no git", async () => {
  const { box } = await withHost();
  for (const [name, text] of [
    ['.gitignore', 'secret\n'],
    ['secret', 'x'],
    ['page', 'x'],
  ])
    box.write(`home/site/${name}`, text);
  program(
    box,
    'git',
    'echo "xcode-select: note: No developer tools were found, requesting install." >&2; exit 1',
  );
  pretend(box);
  expect(await box.sshdeck('sync', '--gitignore', 'site', 'web:site')).toMatchObject({ status: 0 });
  expect(box.list('remote/site')).toEqual(['.gitignore', 'page']);
});

test.for(['a Mac', 'a directory server'])("another user's home is found on %s", async (where) => {
  const box = sandbox();
  box.write('other/config', 'Host shared\n');
  box.write('home/.ssh/config', 'Include ~other/config\n');
  const own = `me:x:${process.getuid()}:${process.getgid()}::${box.home}:/bin/sh`;
  if (where === 'a Mac') {
    const row = `other:*:502:20::0:0:Other:${box.path('other')}:/bin/zsh`;
    pretend(
      box,
      `require('child_process').execFileSync = (name, args) => name + ' ' + args === 'id -P,other' ? '${row}' : '';`,
    );
  } else {
    Object.assign(box.env, box.accounts('client', own, `other:x:502:20::${box.path('other')}:/bin/sh`));
  }
  expect(await box.sshdeck('hosts')).toMatchObject({ status: 0, stdout: expect.stringContaining('shared') });
});

test("a cancelled password_command's children are ended, with no /proc to find them by", async () => {
  const { box } = await withHost({ config: ['PasswordAuthentication yes'] }, { withKey: false });
  const record = box.write('child', '');
  box.write(
    'home/.config/sshdeck/config.toml',
    `password_command = "sleep 300 & echo $! >${record}; wait"\n`,
  );
  pretend(box);
  const running = box.launch(['exec', 'web', 'true']);
  const pid = await until(() => Number(box.read(record)));
  running.child.kill('SIGTERM');
  await running.ended;
  await expect.poll(() => isAlive(pid)).toBe(false);
});

test('a background process that was killed is not taken for another program that now has its id', async () => {
  const box = sandbox();
  pretend(box);
  const tunnel = {
    name: 'db',
    host: 'web',
    mode: 'local',
    local: { host: 'localhost', port: 1 },
    remote: { host: 'localhost', port: 2 },
  };
  save(box, { name: 'db', local: 1, remote: 2 });
  const record = {
    pid: box.start('sleep', ['300']).child.pid,
    startTime: '0',
    statuses: [{ tunnel, state: 'up' }],
  };
  const name = basename(recordPath(pathsFor(box.env)));
  // On a Mac, the folder is named for no machine.
  box.write(`${box.folder('home/.local/state/sshdeck/run-811c9dc5')}/${name}`, JSON.stringify(record));
  expect(JSON.parse((await box.sshdeck('tunnel', 'list', '--json')).stdout)).toMatchObject([
    { state: 'failed' },
  ]);
});

test('version 2 of sshfs mounts', async () => {
  allowFuseMounts();
  const { box } = await withHost();
  box.write('remote/site/page', 'hello');
  const script = `case "$*" in
    -h) echo "    -o slave               communicate over stdin and stdout bypassing network" >&2; exit 1 ;;
    *passive*) echo "fuse: unknown option" >&2; exit 1 ;;
    esac; exec ${findTool('sshfs')} "$@"`;
  program(box, 'sshfs', script);
  save(box, { name: 'site', mode: 'mount', local: box.path('mnt'), remote: 'site' });
  box.cleanups.push(() => box.run('fusermount3', ['-uz', box.path('mnt')]));
  await up(box, 'site');
  expect((await box.run('cat', [box.path('mnt/page')])).stdout).toBe('hello');
});

test('a mount is found to answer on NixOS, whose /bin and /usr/bin have no df', async () => {
  allowFuseMounts();
  const { box } = await withHost();
  box.write('remote/site/page', 'hello');
  box.write('ssh-wrappers/df', readFileSync('/usr/bin/df'), 0o755);
  const hiding = `mount --bind /dev/null /usr/bin/df && ${process.execPath} ${SSHDECK} tunnel up site && cat ${box.path('mnt/page')}`;
  save(box, { name: 'site', mode: 'mount', local: box.path('mnt'), remote: 'site' });
  expect(await box.run('unshare', ['--mount', 'sh', '-c', hiding])).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('hello'),
  });
});
