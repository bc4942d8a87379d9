// Real servers that differ from a default OpenSSH.
import { chmodSync, linkSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import {
  digest,
  MIB,
  noise,
  SFTP_SERVER,
  sandbox,
  snapshot,
  startSshd,
  until,
  withHost,
  withRelayedHost,
  writeNoise,
} from '../support';
import { need, rclone } from '../support/tools';
import { failure, makeTree } from './support';

async function roundTrip(box, ...flags) {
  makeTree(box, 'home/tree', 40);
  for (const args of [
    ['put', 'tree', 'web:'],
    ['get', 'web:tree', 'back'],
  ]) {
    const result = await box.sshdeck(...args, '-r', ...flags);
    expect(result, result.stderr).toMatchObject({ status: 0 });
  }
  expect(snapshot(box.path('home/back'))).toEqual(snapshot(box.path('home/tree')));
}

test("a round trip with gesftpserver, the second server, whose links' arguments are the other way round", async () => {
  const { box } = await withHost({ sftp: need('gesftpserver') });
  symlinkSync('d1/f1', `${box.folder('home/tree')}/link`);
  await roundTrip(box, '-p', '--verify');
});

test('an SFTP-only account verifies by reading back', async () => {
  const { box } = await withHost({ config: ['ForceCommand internal-sftp'] });
  await roundTrip(box, '--verify');
});

test('a server that allows one channel, on a long link', async () => {
  const { box } = await withRelayedHost({ config: ['MaxSessions 1'] }, {}, { roundTrip: 10 });
  await roundTrip(box, '--verify');
});

test('a large upload on a long link spreads over channels, and leaves some for shells', async () => {
  const { box, sshd } = await withRelayedHost({}, {}, { roundTrip: 20 });
  const file = writeNoise(box.path('home/large'), 40 * MIB);
  expect((await box.sshdeck('put', '--connections', '1', file, 'web:')).status).toBe(0);
  expect(digest(box.path('remote/large'))).toBe(digest(file));
  expect(sshd.log.match(/Starting session: subsystem/g)).toHaveLength(8);
});

test('a server that runs out of descriptors without having said how many it has', async () => {
  const { box } = await withHost({ sftp: `ulimit -n 12; exec ${SFTP_SERVER} -P limits` });
  await roundTrip(box);
});

test('a drop box that refuses rename, setstat, stat and remove takes an upload, new or not', async () => {
  const { box } = await withHost({
    sftp: `${SFTP_SERVER} -P rename,posix-rename,setstat,fsetstat,stat,lstat,fstat,remove,opendir`,
  });
  for (const content of ['first version', 'second']) {
    expect((await box.sshdeck('put', '-p', box.write('home/report', content), 'web:')).status).toBe(0);
    expect([box.list('remote'), box.read('remote/report')]).toEqual([['report'], content]);
  }
});

test('without the POSIX rename, a file is still replaced', async () => {
  const { box } = await withHost({ sftp: `${SFTP_SERVER} -P posix-rename` });
  box.write('remote/report', 'old');
  expect((await box.sshdeck('put', box.write('home/report', 'new'), 'web:')).status).toBe(0);
  expect([box.list('remote'), box.read('remote/report')]).toEqual([['report'], 'new']);
});

test('a read-only account gives files, and says why it takes none', async () => {
  const { box } = await withHost({ sftp: `${SFTP_SERVER} -R` });
  box.write('remote/report', 'text');
  expect((await box.sshdeck('get', 'web:report', '.')).status).toBe(0);
  expect(await box.sshdeck('put', 'report', 'web:copy')).toMatchObject({
    status: 1,
    stderr: `sshdeck: open web:${box.remote}/copy: permission denied\n`,
  });
});

test('a login script that prints is quoted, and named as the cause', async () => {
  const { box } = await withHost({ sftp: `echo Welcome aboard; exec ${SFTP_SERVER}` });
  expect((await box.sshdeck('get', 'web:x', '.')).stderr).toMatch(
    /^sshdeck: .*web.*printed "Welcome aboard" before SFTP began; a login script.*\n$/,
  );
});

test('a file whose stated size is 0 is read to its real end', async () => {
  const { box } = await withHost();
  expect((await box.sshdeck('get', 'web:/proc/filesystems', '.')).status).toBe(0);
  expect(box.read('home/filesystems')).toBe(readFileSync('/proc/filesystems', 'utf8'));
});

test('`inplace` for a host writes under the real name, and keeps hard links', async () => {
  const { box } = await withHost();
  box.write('home/.config/sshdeck/config.toml', '[hosts.web]\ninplace = true\n');
  linkSync(box.write('remote/f', 'the old one'), box.path('remote/twin'));
  expect((await box.sshdeck('put', box.write('home/f', 'new'), 'tester@web:')).status).toBe(0);
  expect(box.read('remote/twin')).toBe('new');
});

test.for([
  ['put', 1, 'home', 'remote'],
  ['put', 30, 'home', 'remote'],
  ['get', 1, 'remote', 'home'],
  ['get', 30, 'remote', 'home'],
])(
  '%s keeps the ACL and extended attributes of what it replaces, among %i',
  async ([command, count, from, to]) => {
    const { box } = await withHost();
    const names = Array.from({ length: count }, (_, index) => `it's $(f) \\n${index}\n`);
    for (const name of names)
      [box.write(`${from}/tree/${name}`, 'new'), box.write(`${to}/tree/${name}`, 'old')];
    const file = box.path(`${to}/tree/${names.at(-1)}`);
    box.tool('setfacl', '-m', 'u:4242:rw', file);
    box.tool('setfattr', '-n', 'user.origin', '-v', 'camera', file);
    const attributes = () => [
      box.tool('getfacl', '-n', file),
      box.tool('getfattr', '-d', file),
      statSync(file).mode,
    ];
    const before = attributes();
    const ends = command === 'put' ? ['tree', 'web:'] : ['web:tree', '.'];
    expect((await box.sshdeck(command, '-r', ...ends)).status).toBe(0);
    expect([box.read(file), attributes()]).toEqual(['new', before]);
  },
);

test('with `helpers = false`, no command is run', async () => {
  const { box, sshd } = await withHost();
  box.write('home/.config/sshdeck/config.toml', 'helpers = false\n');
  box.write('remote/f', 'old');
  expect((await box.sshdeck('put', '--verify', box.write('home/f', noise(2 * MIB)), 'web:')).status).toBe(0);
  expect(sshd.log).not.toContain('Starting session: command');
});

test('--verify reads the file back from a server that accepts any command and never ends it', async () => {
  const box = sandbox();
  const gate = `#!/bin/sh\ncase $SSH_ORIGINAL_COMMAND in *sftp*) exec ${SFTP_SERVER};; *) while test -e "$0"; do sleep 1; done;; esac\n`;
  (await startSshd(box, { config: [`ForceCommand ${box.write('gate', gate, 0o755)}`] })).addHost('web');
  const file = box.write('home/f', noise(2 * MIB));
  expect((await box.sshdeck('put', '--verify', 'f', 'web:')).status).toBe(0);
  expect(snapshot(box.remote)).toEqual({ f: digest(file) });
});

test('rclone takes no write at an offset, so a resumed put starts over in the same run', async () => {
  const { box, relay } = await withRelayedHost({
    sftp: rclone(),
  });
  const file = writeNoise(box.path('home/f'), 24 * MIB);
  relay.stallAfter(14 * MIB);
  const running = box.launch(['put', 'f', 'web:']);
  await until(() => relay.isStalled);
  relay.cut();
  expect(await running.ended).toMatchObject({ status: 0, stderr: expect.stringContaining(' over: ') });
  expect(snapshot(box.remote)).toEqual({ f: digest(file) });
});

test('a remote folder that can be read but not entered is a failure, and not empty', async () => {
  const { box } = await withHost();
  for (const root of ['remote/site', 'home/backup']) box.write(`${root}/photos/a.jpg`, 'picture');
  chmodSync(box.path('remote/site/photos'), 0o644);
  expect(await box.sshdeck('sync', '--delete', 'web:site', 'backup')).toMatchObject(
    failure('photos: permission denied'),
  );
  expect(await box.sshdeck('get', '-r', 'web:site', 'copy')).toMatchObject(
    failure('photos: permission denied'),
  );
  // The sync has given the copy its source's mode.
  chmodSync(box.path('home/backup/photos'), 0o755);
  expect(box.read('home/backup/photos/a.jpg')).toBe('picture');
});
