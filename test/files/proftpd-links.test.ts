// ProFTPD follows a link at the end of a path in LSTAT and RENAME, and makes READLINK's answer absolute.
import { realpathSync, rmSync, symlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { sandbox, snapshot } from '../support';
import { useWay } from '../support/helpers';
import { startProftpd } from '../support/other-servers';

describe.for([
  ['a file', 'the helper', ''],
  ['a folder', 'the helper', '/index'],
  ['a folder', 'SFTP alone', '/index'],
])('a link to %s, with settings that ask for %s', ([, way, inner]) => {
  async function deployed() {
    const box = sandbox();
    await startProftpd(box);
    useWay(box, way);
    for (const name of ['v1', 'v2']) box.write(`home/site/${name}${inner}`, name);
    symlinkSync('v1', box.path('home/site/cur'));
    const sync = () => box.sshdeck('sync', '--delete', 'site', 'web:site');
    expect(await sync()).toMatchObject({ status: 0 });
    const releases = () => ['v1', 'v2'].map((name) => box.read(`remote/site/${name}${inner}`));
    return { box, sync, releases };
  }

  test('an unchanged link is nothing to do, and a changed one is all that changes', async () => {
    const { box, sync, releases } = await deployed();
    expect(await sync()).toMatchObject({ status: 0, stdout: '' });
    rmSync(box.path('home/site/cur'));
    symlinkSync('v2', box.path('home/site/cur'));
    expect(await sync()).toMatchObject({ status: 0, stdout: '~ cur\n' });
    expect([box.list('remote/site'), releases()]).toEqual([
      ['cur', 'v1', 'v2'],
      ['v1', 'v2'],
    ]);
    expect(realpathSync(box.path('remote/site/cur'))).toBe(box.path('remote/site/v2'));
    expect(await sync()).toMatchObject({ status: 0, stdout: '' });
  });

  test("a file that takes the link's name leaves what it led to", async () => {
    const { box, sync } = await deployed();
    rmSync(box.path('home/site/cur'));
    box.write('home/site/cur', 'a file now');
    expect(await sync()).toMatchObject({ status: 0 });
    expect(snapshot(box.path('remote/site'))).toEqual(snapshot(box.path('home/site')));
  });
});

test('an earlier backup that is a link makes way for a folder', async () => {
  const box = sandbox();
  await startProftpd(box);
  box.write('home/site/kept', 'kept');
  box.write('remote/site/cur/index', 'old');
  symlinkSync('../site', `${box.folder('remote/backups')}/cur`);
  const result = await box.sshdeck('sync', '--delete', '--backup-dir', '../backups', 'site', 'web:site');
  expect(result, result.stderr).toMatchObject({ status: 0 });
  expect([box.list('remote/backups'), box.read('remote/backups/cur/index')]).toEqual([
    ['cur', 'cur (2)'],
    'old',
  ]);
});
