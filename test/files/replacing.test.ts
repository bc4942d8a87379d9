// Nothing is emptied or deleted until its replacement is whole, and never the source itself. The host is this machine.
import {
  chmodSync,
  chownSync,
  linkSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  utimesSync,
} from 'node:fs';
import { describe, expect, test } from 'vitest';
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
import { NEEDS_ROOT } from '../support/networks';
import { startAsyncSsh } from '../support/other-servers';
import { smallDisk, UNPRIVILEGED, UNPRIVILEGED_SFTP } from '../support/restricted';
import { rclone } from '../support/tools';

const failure = (text) => ({ status: 1, stderr: expect.stringContaining(text) });

describe('a file is never copied onto itself', () => {
  test.for([[], ['--inplace'], ['-p']])('with the flags "%s", under another name', async (flags) => {
    const { box } = await withHost();
    const file = box.write('remote/f', 'the only copy');
    symlinkSync('f', box.path('remote/link'));
    for (const args of [
      ['put', file, 'web:f'],
      ['put', file, 'web:link'],
      ['get', 'web:link', file],
    ])
      expect(await box.sshdeck(...args, ...flags)).toMatchObject(failure('the same file'));
    expect([box.list('remote'), box.read(file)]).toEqual([['f', 'link'], 'the only copy']);
  });

  test('nor onto another source, by a link at its target', async () => {
    const { box } = await withHost();
    const [a, b] = [box.write('home/a', 'first'), box.write('home/b', 'the only copy')];
    symlinkSync(b, box.path('remote/a'));
    expect(await box.sshdeck('put', a, b, 'web:')).toMatchObject(
      failure('that would replace another source'),
    );
    expect([box.read(b), box.read('remote/b')]).toEqual(['the only copy', 'the only copy']);
    expect(await box.sshdeck('put', a, 'web:')).toMatchObject({ status: 0 });
    expect(box.read(b)).toBe('first');
  });

  test.for([
    ['a folder', 'e', 'e'],
    ['a folder within one', 'e/sub', 'e'],
    ['the folder of a file', 'e', 'e/f'],
  ])("nor onto another source, where a folder's target is a link to %s", async ([, linked, named]) => {
    const { box } = await withHost();
    box.write('home/d/f', 'first');
    const file = box.write(`home/${linked}/f`, 'the only copy');
    symlinkSync(box.path(`home/${linked}`), box.path('remote/d'));
    expect(await box.sshdeck('put', '-r', 'd', named, 'web:')).toMatchObject(failure('source'));
    expect(box.read(file)).toBe('the only copy');
  });

  test('where it has another owner, and so would be written in place', async ({ skip }) => {
    if (NEEDS_ROOT) skip('giving a file away takes root');
    const { box } = await withHost({ sftp: UNPRIVILEGED_SFTP });
    const file = box.write('remote/f', 'the only copy');
    chmodSync(file, 0o666);
    chownSync(file, 4242, 4242);
    expect(await box.sshdeck('put', file, 'web:f')).toMatchObject(failure('the same file'));
    expect(box.read(file)).toBe('the only copy');
  });

  test('by a hard link, with sftp or in place', async () => {
    const { box } = await withHost();
    linkSync(box.write('home/f', 'the only copy'), box.path('remote/twin'));
    linkSync(box.path('home/f'), box.path('remote/triplet'));
    await box.sshdeck('put', '--inplace', 'f', 'web:twin');
    await box.sshdeck('sftp', '-b', box.write('batch', 'put f twin\ncp twin triplet\n'), 'web');
    expect(box.read('home/f')).toBe('the only copy');
  });

  test('by a hard link, on a server that empties whatever is opened for writing', async () => {
    const { box } = await withHost({
      sftp: rclone(),
    });
    linkSync(box.write('home/f', 'the only copy'), box.path('remote/twin'));
    await box.sshdeck('put', '--inplace', 'f', 'web:twin');
    expect(box.read('home/f')).toBe('the only copy');
  });

  test('nor a folder into itself', async () => {
    const { box } = await withHost();
    box.write('remote/site/sub/page', 'page');
    const before = snapshot(box.remote);
    for (const args of [
      ['put', '-r', box.path('remote/site'), 'web:site'],
      ['put', '-r', box.path('remote/site'), 'web:site/sub'],
      ['get', '-r', 'web:site', box.path('remote/site/sub')],
      ['sync', 'web:site', box.path('remote/site/sub/backup')],
    ])
      expect(await box.sshdeck(...args)).toMatchObject(failure('the target is inside it'));
    expect(snapshot(box.remote)).toEqual(before);
  });
});

describe('a full disk', () => {
  async function withDisk(skip, options) {
    if (NEEDS_ROOT) skip('mounting a small disk takes root');
    const box = sandbox();
    const disk = await smallDisk(box, options);
    (await startSshd(box)).addHost('web');
    return { box, disk };
  }

  test('with no free inode, it fails and the old file stays', async ({ skip }) => {
    const { box, disk } = await withDisk(skip, 'size=1m,nr_inodes=2');
    box.write(`${disk}/f`, 'old');
    box.write('home/f', noise(2 * MIB));
    expect(await box.sshdeck('put', 'f', 'web:disk/f')).toMatchObject(failure('--inplace'));
    expect(await box.sshdeck('get', `web:${box.home}/f`, box.path('remote/disk/f'))).toMatchObject(
      failure('no space'),
    );
    expect(box.read(`${disk}/f`)).toBe('old');
  });

  test('with room for one copy, it names the cause and --inplace, which works', async ({ skip }) => {
    const { box, disk } = await withDisk(skip, 'size=3m');
    const old = digest(box.write(`${disk}/f`, noise(2 * MIB, 1)));
    const file = box.write('home/f', noise(2 * MIB, 2));
    expect((await box.sshdeck('put', 'f', 'web:disk')).stderr).toMatch(/disk may be full.*--inplace/);
    expect(digest(`${disk}/f`)).toBe(old);
    expect((await box.sshdeck('put', '--inplace', 'f', 'web:disk')).status).toBe(0);
    expect(snapshot(disk)).toEqual({ f: digest(file) });
  });
});

describe('what an earlier run remembered is checked again', () => {
  test.for([[], ['--verify']])(
    'a file that was swapped for an older one is fetched again, with "%s"',
    async (flags) => {
      const { box } = await withHost({ sftp: UNPRIVILEGED_SFTP });
      box.write('remote/tree/good', 'right');
      const locked = box.write('remote/tree/locked', 'x', 0o000);
      expect((await box.sshdeck('get', '-r', 'web:tree', 'copy')).status).toBe(1);
      utimesSync(box.write('home/copy/good', 'wrong'), 1e9, 1e9);
      chmodSync(locked, 0o600);
      expect((await box.sshdeck('get', '-r', ...flags, 'web:tree', 'copy')).status).toBe(0);
      expect(snapshot(box.path('home/copy'))).toEqual(snapshot(box.path('remote/tree')));
    },
  );

  test('--verify reads even a file that looks untouched', async () => {
    const { box } = await withHost({ sftp: UNPRIVILEGED_SFTP });
    utimesSync(box.write('remote/tree/good', 'right'), 1e9, 1e9);
    box.write('remote/tree/locked', 'x', 0o000);
    await box.sshdeck('get', '-rp', 'web:tree', '.');
    utimesSync(box.write('home/tree/good', 'wrong'), 1e9, 1e9);
    await box.sshdeck('get', '-rp', '--verify', 'web:tree', '.');
    expect(box.read('home/tree/good')).toBe('right');
  });

  test.for([
    ['could not be made', () => {}],
    ['was made on another disk', (box) => box.folder('home/usb')],
  ])('a folder that %s is not taken for the copy', async ([, prepare]) => {
    const { box } = await withHost({ sftp: UNPRIVILEGED_SFTP });
    box.write('remote/photos/a.jpg', 'new');
    const locked = box.write('remote/photos/locked', 'x', 0o000);
    prepare(box);
    expect((await box.sshdeck('get', '-r', 'web:photos', 'usb/backup')).status).toBe(1);
    chmodSync(locked, 0o600);
    rmSync(box.path('home/usb'), { recursive: true, force: true });
    utimesSync(box.write('home/usb/backup/a.jpg', 'old'), 1e9, 1e9);
    expect((await box.sshdeck('get', '-r', 'web:photos', 'usb/backup')).status).toBe(0);
    expect([box.read('home/usb/backup/a.jpg'), box.read('home/usb/backup/photos/a.jpg')]).toEqual([
      'old',
      'new',
    ]);
  });
});

describe('status 0 means that every byte is where it should be', () => {
  test.for(['f', 'other'])(
    'while a slow put runs, a put of "%s" to the same target fails',
    async (second) => {
      const { box } = await withHost();
      const file = box.write('home/f', noise(200_000));
      box.write('home/other', noise(200_000, 1));
      const slow = box.launch(['put', '-l', '1k', 'f', 'web:f']);
      await until(() => box.list('remote').length > 0);
      expect(await box.sshdeck('put', second, 'web:f')).toMatchObject(failure('another sshdeck'));
      slow.stop();
      await slow.ended;
      expect((await box.sshdeck('put', 'f', 'web:f')).status).toBe(0);
      expect(snapshot(box.remote)).toEqual({ f: digest(file) });
    },
  );

  test('two machines that put one path to one target never share a partial file', async () => {
    const { box } = await withHost();
    const file = box.write('home/f', noise(200_000));
    box.launch(['put', '-l', '1k', 'f', 'web:f'], { env: { XDG_STATE_HOME: box.path('elsewhere') } });
    const [partial] = await until(() => box.list('remote').length > 0 && box.list('remote'));
    expect((await box.sshdeck('put', 'f', 'web:f')).status).toBe(0);
    expect([box.list('remote'), digest(box.path('remote/f'))]).toEqual([[partial, 'f'], digest(file)]);
  });

  test('a pipe gets no byte twice when the link is cut', async () => {
    const { box, relay } = await withRelayedHost();
    const content = readFileSync(writeNoise(box.path('remote/f'), 12 * MIB));
    relay.stallAfter(6 * MIB);
    const script = '{ "$0" "$1" get web:f /dev/stdout; echo "status $?" >&2; } | cat';
    const running = box.start('sh', ['-c', script, process.execPath, `${process.cwd()}/bin/sshdeck.js`]);
    await until(() => relay.isStalled && running.stdout.length > 0);
    relay.cut();
    const { bytes, stderr } = await running.ended;
    expect(stderr).toMatch(/cannot be resumed.*\nstatus 1/);
    expect(bytes.equals(content.subarray(0, bytes.length))).toBe(true);
  });

  test('/dev/stdout that is a file is added to, and not replaced', async () => {
    const { box } = await withHost();
    box.write('remote/f', 'middle ');
    box.write('home/log', 'old ');
    const script = '{ printf "before "; "$0" "$1" get web:f /dev/stdout; printf after; } >>log';
    await box.run('sh', ['-c', script, process.execPath, `${process.cwd()}/bin/sshdeck.js`]);
    expect(box.read('home/log')).toBe('old before middle after');
  });

  test('two sources with one name clash, from two hosts or within two folders', async () => {
    const { box } = await withHost();
    (await startSshd(box)).addHost('db');
    for (const name of ['a/x/f', 'b/x/f']) box.write(`remote/${name}`, name);
    const clash = failure('another source has the same name');
    expect(await box.sshdeck('get', 'web:a/x/f', 'db:b/x/f', box.folder('got'))).toMatchObject(clash);
    expect(box.read('got/f')).toBe('a/x/f');
    expect(await box.sshdeck('get', '-r', 'web:a/x', 'web:b/x', 'got/..')).toMatchObject({ status: 1 });
    expect(await box.sshdeck('get', '-r', 'web:a/x', 'web:b/x', '.')).toMatchObject(clash);
  });

  test('a source whose target is a link to that of another is named as the one that failed', async () => {
    const { box } = await withHost();
    for (const path of ['home/a', 'home/b', 'remote/b']) box.write(path, path);
    symlinkSync('b', box.path('remote/a'));
    expect(await box.sshdeck('put', 'a', 'b', 'web:')).toMatchObject(failure('/a, which is a link to web:'));
    expect(box.read('remote/b')).toBe('home/b');
  });

  test('two names that a server takes for one clash there, and nowhere else', async () => {
    const { box } = await withHost({
      sftp: rclone('--vfs-case-insensitive'),
    });
    (await startSshd(box)).addHost('exact');
    for (const name of ['a.txt', 'A.txt']) box.write(`home/tree/${name}`, name);
    expect(await box.sshdeck('put', '-r', 'tree', 'web:')).toMatchObject(
      failure('which is the same name there'),
    );
    const [name, ...others] = box.list('remote/tree');
    expect([box.read(`remote/tree/${name}`), others]).toEqual([name, []]);
    expect((await box.sshdeck('put', '-r', 'tree', 'exact:both')).status).toBe(0);
    expect(box.list('remote/both')).toEqual(['A.txt', 'a.txt']);
  });

  test('a head with no -c gives no checksum', async () => {
    const { box } = await withHost();
    box.write('bin/head', '#!/bin/sh\necho "head: invalid option" >&2; exit 1\n', 0o755);
    box.write('remote/.bashrc', `PATH=${box.path('bin')}:$PATH\n`);
    utimesSync(box.write('remote/a/f', noise(2 * MIB, 1)), 1e9, 1e9);
    utimesSync(box.write('remote/b/f', noise(2 * MIB, 2)), 1e9, 1e9);
    expect((await box.sshdeck('exec', 'web', 'head -c 1 a/f')).status).toBe(1);
    expect((await box.sshdeck('get', '--verify', 'web:a/f', '.')).status).toBe(0);
    expect(await box.sshdeck('sync', '--checksum', 'web:a', 'web:b')).toMatchObject({
      status: 0,
      stdout: '~ f\n',
    });
  });

  test("links are made the right way round on AsyncSSH's server", async () => {
    const box = sandbox();
    await startAsyncSsh(box);
    box.write('home/tree/f', 'content');
    symlinkSync('f', box.path('home/tree/l'));
    expect((await box.sshdeck('put', '-r', 'tree', 'web:')).status).toBe(0);
    expect([box.list('remote'), snapshot(box.path('remote/tree'))]).toEqual([
      ['tree'],
      snapshot(box.path('home/tree')),
    ]);
  });
});

describe('servers differ', () => {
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
    expect((await box.sshdeck('put', '--verify', box.write('home/f', noise(2 * MIB)), 'web:')).status).toBe(
      0,
    );
    expect(sshd.log).not.toContain('Starting session: command');
  });

  test('--verify reads the file back from a server that accepts any command and never ends it', async () => {
    const box = sandbox();
    const gate = `#!/bin/sh\ncase $SSH_ORIGINAL_COMMAND in *sftp*) exec ${SFTP_SERVER};; *) exec sleep 600;; esac\n`;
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
    const { box } = await withHost({ sftp: UNPRIVILEGED_SFTP });
    for (const root of ['remote/site', 'home/backup']) box.write(`${root}/photos/a.jpg`, 'picture');
    chmodSync(box.path('remote/site/photos'), 0o644);
    const unprivileged = (...args) => box.launch(args, { prefix: UNPRIVILEGED }).ended;
    expect(await unprivileged('sync', '--delete', 'web:site', 'backup')).toMatchObject(
      failure('photos: permission denied'),
    );
    expect(await unprivileged('get', '-r', 'web:site', 'copy')).toMatchObject(
      failure('photos: permission denied'),
    );
    expect(box.read('home/backup/photos/a.jpg')).toBe('picture');
  });
});

describe('a file that is made private meanwhile stays private', () => {
  const partialSize = (box) => {
    const name = box.list('remote').find((entry) => entry.endsWith('.sshdeck-part'));
    return name ? statSync(box.path(`remote/${name}`)).size : 0;
  };

  test('the source, between a stopped copy and its resume', async () => {
    const { box } = await withHost();
    box.write('home/f', noise(8 * MIB), 0o644);
    const first = box.launch(['put', '-l', '2M', 'f', 'web:']);
    await until(() => partialSize(box) > 2 * MIB);
    first.child.kill('SIGINT');
    await first.ended;
    chmodSync(box.path('home/f'), 0o600);
    expect((await box.sshdeck('put', 'f', 'web:')).stderr).toContain('resuming');
    expect(statSync(box.path('remote/f')).mode & 0o777).toBe(0o600);
  });

  test('the target, during a long copy', async () => {
    const { box } = await withHost();
    box.write('home/f', noise(3 * MIB));
    box.write('remote/f', 'old', 0o644);
    const copy = box.launch(['put', '-l', '1M', 'f', 'web:']);
    await until(() => partialSize(box) > 0);
    chmodSync(box.path('remote/f'), 0o600);
    expect((await copy.ended).status).toBe(0);
    expect(statSync(box.path('remote/f')).mode & 0o777).toBe(0o600);
  });
});

test('a pipe in a tree is not written to, and waiting on a named one can be interrupted', async () => {
  const { box, sshd } = await withHost();
  for (const name of ['a', 'pipe']) box.write(`remote/tree/${name}`, name);
  box.tool('mkfifo', `${box.folder('home/tree')}/pipe`);
  expect(await box.sshdeck('get', '-r', 'web:tree', '.')).toMatchObject(failure('it is a pipe or a device'));
  expect(box.read('home/tree/a')).toBe('a');

  const { child, ended } = box.launch(['get', 'web:tree/a', 'tree/pipe']);
  const threads = () => box.list(`/proc/${child.pid}/task`);
  await until(() =>
    threads().some((id) => box.read(`/proc/${child.pid}/task/${id}/wchan`).includes('partner')),
  );
  child.kill('SIGINT');
  await ended;
  expect([child.signalCode, sshd.logins]).toEqual(['SIGINT', 2]);
});
