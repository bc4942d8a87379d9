// A copy that says it succeeded has put every byte where it should be.
import { chmodSync, readFileSync, rmSync, symlinkSync, utimesSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import {
  digest,
  MIB,
  noise,
  sandbox,
  snapshot,
  startSshd,
  until,
  withHost,
  withRelayedHost,
  writeNoise,
} from '../support';
import { startAsyncSsh } from '../support/other-servers';
import { rclone } from '../support/tools';
import { failure } from './support';

describe('what an earlier run remembered is checked again', () => {
  test.for([[], ['--verify']])(
    'a file that was swapped for an older one is fetched again, with "%s"',
    async (flags) => {
      const { box } = await withHost();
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
    const { box } = await withHost();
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
    const { box } = await withHost();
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
