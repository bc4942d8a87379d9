// --backup-dir keeps whatever is replaced or deleted, where rsync's flag of that name would put it.
import { chmodSync, readFileSync, statSync, symlinkSync, utimesSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { MIB, noise, sandbox, snapshot, until, withHost } from '../support';
import { ROUTES, useWay } from '../support/helpers';
import { failure } from './support';

describe.for(ROUTES)('$name', ({ way, copy, from, to, source, target }) => {
  /** The source is `tree`. The targets are `ours/tree` and its twin `theirs/tree`, which is for rsync. */
  async function start() {
    const { box } = await withHost();
    useWay(box, way);
    const write = (path, content, time) => utimesSync(box.write(path, content, 0o640), time, time);
    const changed = Array.from({ length: 20 }, (_, index) => `sub/f${index}`);
    for (const name of [...changed, 'added']) write(`${from}/tree/${name}`, `new ${name}`, 1.1e9);
    write(`${from}/tree/large`, noise(2 * MIB, 1), 1.1e9);
    symlinkSync('added', box.path(`${from}/tree/link`));
    for (const top of [`${to}/ours/tree`, `${to}/theirs/tree`]) {
      for (const name of [...changed, 'gone', 'old/deep/gone']) write(`${top}/${name}`, `old ${name}`, 1e9);
      write(`${top}/large`, noise(2 * MIB, 2), 1e9);
      symlinkSync('gone', box.path(`${top}/link`));
    }
    const rsync = async (...flags) => {
      const result = await box.run('rsync', ['-ab', ...flags, source('tree/'), target('theirs/tree')]);
      expect(result, result.stderr).toMatchObject({ status: 0 });
      return snapshot(box.path(`${to}/theirs`));
    };
    const sync = (...flags) => box.sshdeck('sync', ...flags, source('tree'), target('ours/tree'));
    return { box, rsync, sync, ours: () => snapshot(box.path(`${to}/ours`)) };
  }

  test('sync keeps what it replaces and deletes, in a folder that is relative to the target', async () => {
    const { box, rsync, sync, ours } = await start();
    const flags = ['--delete', '--backup-dir', '../kept'];
    expect(await sync(...flags)).toMatchObject({ status: 0 });
    expect(box.read(`${to}/ours/kept/old/deep/gone`)).toBe('old old/deep/gone');
    expect(statSync(box.path(`${to}/ours/kept/sub/f0`))).toMatchObject({ mode: 0o100640, mtimeMs: 1e12 });
    expect(ours()).toEqual(await rsync(...flags));
  });

  test('a backup folder inside the target is spared by --delete, and a later backup replaces an earlier', async () => {
    const { box, sync } = await start();
    const flags = ['--delete', '--backup-dir', 'old/kept'];
    expect(await sync(...flags)).toMatchObject({ status: 0 });
    const kept = () => snapshot(box.path(`${to}/ours/tree/old/kept`));
    const first = kept();
    expect(Object.keys(first)).toEqual(expect.arrayContaining(['gone', 'large', 'link', 'old/deep/gone']));
    expect(await sync(...flags)).toMatchObject({ status: 0, stdout: '' });
    box.write(`${from}/tree/sub/f0`, 'a third version');
    expect(await sync(...flags)).toMatchObject({ status: 0, stdout: '~ sub/f0\n' });
    expect(box.read(`${to}/ours/tree/old/kept/sub/f0`)).toBe('new sub/f0');
    expect(kept()).toEqual({ ...first, 'sub/f0': expect.any(String) });
  });

  test(`${copy} keeps what it replaces, even in place`, async () => {
    const { box, rsync, ours } = await start();
    const flags = ['-r', '--backup-dir', box.path(`${to}/ours/kept`)];
    const contents = [source('tree/sub'), source('tree/added')];
    expect(await box.sshdeck(copy, ...flags, ...contents, target('ours/tree'))).toMatchObject({ status: 0 });
    expect(
      await box.sshdeck(copy, ...flags, '--inplace', source('tree/large'), target('ours/tree')),
    ).toMatchObject({ status: 0 });
    expect(ours()).toEqual(await rsync('--exclude', 'link', '--backup-dir', box.path(`${to}/theirs/kept`)));
  });

  test('what cannot be backed up is neither replaced nor deleted', async () => {
    const { box, sync, ours } = await start();
    box.write(`${to}/ours/kept`, 'a file in the way');
    const before = ours();
    expect(await sync('--delete', '--backup-dir', '../kept')).toMatchObject(failure('kept'));
    expect(ours()).toMatchObject(before);
  });
});

test('a backup folder that is empty, or names a host, is a usage error', async () => {
  const box = sandbox();
  box.write('home/a/f', 'text');
  for (const folder of ['', 'web:kept'])
    expect(await box.sshdeck('sync', '--backup-dir', folder, 'a', 'b')).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('--backup-dir takes'),
    });
  expect(box.exists('home/b')).toBe(false);
});

test("with git's rules too, the folders above a backup folder stay", async () => {
  const box = sandbox();
  for (const name of ['a/f', 'b/old/gone']) box.write(`home/${name}`, name);
  const flags = ['--gitignore', '--delete', '--backup-dir', 'old/kept'];
  expect(await box.sshdeck('sync', ...flags, 'a', 'b')).toMatchObject({
    status: 0,
    stdout: '+ f\n- old/gone\n',
  });
  expect(box.read('home/b/old/kept/old/gone')).toBe('b/old/gone');
});

describe.for(ROUTES)('an only copy is not lost: $name', ({ way, copy, from, to, source, target }) => {
  async function start(content = 'new') {
    const { box } = await withHost();
    useWay(box, way);
    box.write(`${from}/f`, content, 0o600);
    utimesSync(box.write(`${to}/t/f`, 'old', 0o644), 1e9, 1e9);
    return { box, argsWith: (...flags) => [copy, ...flags, source('f'), target('t/')] };
  }

  test('to a backup folder that is the target folder, by any name', async () => {
    const { box, argsWith } = await start();
    symlinkSync('t', box.path(`${to}/alias`));
    for (const folder of ['.', '../t', '../alias']) {
      const result = await box.sshdeck(...argsWith('--backup-dir', folder));
      expect(result).toMatchObject({ status: 2, stderr: expect.stringContaining('target folder itself') });
    }
    expect(box.read(`${to}/t/f`)).toBe('old');
  });

  test('when a copy is repeated', async () => {
    const { box, argsWith } = await start();
    for (const flags of [[], [], ['--inplace']])
      expect(await box.sshdeck(...argsWith('--backup-dir', '../kept', ...flags))).toMatchObject({
        status: 0,
      });
    expect([box.list(`${to}/kept`), box.read(`${to}/kept/f`)]).toEqual([['f'], 'old']);
  });

  test('to a half-written file that has its size and time', async () => {
    const [old, content] = [noise(2 * MIB, 1), noise(2 * MIB, 2)];
    const { box, argsWith } = await start(content);
    const file = box.write(`${to}/t/f`, old);
    utimesSync(file, 1e9, 1e9);
    chmodSync(box.path(`${to}/t`), 0o555);
    const running = box.launch(argsWith('--backup-dir', '../kept', '-l', '100k'));
    await until(() => readFileSync(file).includes(content.subarray(0, 1000)));
    running.child.kill('SIGKILL');
    await running.ended;
    utimesSync(file, 1e9, 1e9);
    expect(await box.sshdeck(...argsWith('--backup-dir', '../kept'))).toMatchObject({ status: 0 });
    expect(readFileSync(box.path(`${to}/kept/f`)).equals(old)).toBe(true);
  });

  test('when a write in place is stopped and resumed, and what has arrived is private meanwhile', async () => {
    const content = noise(2 * MIB);
    const { box, argsWith } = await start(content);
    const file = box.path(`${to}/t/f`);
    chmodSync(box.path(`${to}/t`), 0o555);
    const running = box.launch(argsWith('-p', '--backup-dir', '../kept', '-l', '100k'));
    await until(() => readFileSync(file).includes(content.subarray(0, 1000)));
    expect(statSync(file).mode & 0o777).toBe(0o600);
    running.child.kill('SIGKILL');
    await running.ended;
    expect(await box.sshdeck(...argsWith('-p', '--backup-dir', '../kept'))).toMatchObject({ status: 0 });
    expect([box.read(`${to}/kept/f`), readFileSync(file).equals(content)]).toEqual(['old', true]);
  });
});

test('a source folder where the backups go is a failure, unless it is excluded', async () => {
  const box = sandbox();
  for (const name of ['a', 'backup/db.sql']) box.write(`home/tree/${name}`, name);
  box.folder('home/ours');
  const sync = (...flags) => box.sshdeck('sync', '--backup-dir', 'backup', ...flags, 'tree', 'ours');
  expect(await sync()).toMatchObject(failure('tree/backup: the backups go there'));
  expect(await sync('--exclude', '/backup')).toMatchObject({ status: 0 });
  expect(box.list('home/ours')).toEqual(['a']);
});

test('a pipe that brings the same content again leaves the earlier backup alone', async () => {
  const { box } = await withHost();
  box.write('remote/dump', 'the last good dump');
  for (let run = 0; run < 2; run++) {
    const { status } = await box.launch(['put', '--backup-dir', 'old', '-', 'web:dump'], { input: 'half' })
      .ended;
    expect([status, box.read('remote/dump'), box.read('remote/old/dump')]).toEqual([
      0,
      'half',
      'the last good dump',
    ]);
  }
});
