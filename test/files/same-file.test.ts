// The host is this machine, so a source can be reached again under another name.
import { chmodSync, linkSync, symlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { snapshot, withHost } from '../support';
import { giveAway } from '../support/scenes';
import { rclone } from '../support/tools';
import { failure } from './support';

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

  test('where it has another owner, and so would be written in place', async () => {
    const { box } = await withHost();
    const file = box.write('remote/f', 'the only copy');
    chmodSync(file, 0o666);
    giveAway(box, file);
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
