// Windows' sshd cannot be run here, so a real one gets a login shell like cmd, and an SFTP server like its own.
import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { expect, test } from 'vitest';
import { openDeck, SFTP_SERVER, sandbox, startSshd } from '../support';

async function withWindowsServer() {
  const box = sandbox();
  const sftp = `${process.execPath} ${resolve('test/systems/windows-sftp.cjs')} ${SFTP_SERVER}`;
  const cmd = `#!/bin/sh
    test "$2" = '${sftp}' && exec ${sftp}
    test "$1" = -c && { echo "'exec' is not recognized as an internal or external command" >&2; exit 1; }
    PS1='C:> ' exec sh -i`;
  (await startSshd(box, { sftp, shell: box.write('cmd', cmd, 0o755) })).addHost('web');
  return box;
}

test('a sync settles, both ways, and leaves the modes here alone', async () => {
  const box = await withWindowsServer();
  box.write('home/site/in/page', 'page', 0o644);
  box.write('home/site/run', 'run', 0o755);
  expect(await box.sshdeck('sync', 'site', 'web:site')).toMatchObject({ status: 0 });
  for (const ends of [
    ['site', 'web:site'],
    ['web:site', 'site'],
  ])
    expect(JSON.parse((await box.sshdeck('sync', '--json', ...ends)).stdout)).toMatchObject({
      ok: true,
      plan: [],
    });
  box.write('remote/site/run', 'changed');
  await box.sshdeck('sync', 'web:site', 'site');
  expect([box.read('home/site/run'), statSync(box.path('home/site/run')).mode & 0o777]).toEqual([
    'changed',
    0o755,
  ]);
});

test.for([
  ['put', 'site/private', 'web:site'],
  ['sync', 'site', 'web:site'],
])('%s keeps the very file that it replaces, and so its ACL', async (args) => {
  const box = await withWindowsServer();
  box.write('home/site/private', 'newer');
  const { ino } = statSync(box.write('remote/site/private', 'old'));
  expect(await box.sshdeck(...args)).toMatchObject({
    status: 0,
    stderr: expect.stringContaining('keep their Windows ACLs'),
  });
  expect([box.read('remote/site/private'), statSync(box.path('remote/site/private')).ino]).toEqual([
    'newer',
    ino,
  ]);
});

test('a read-only file is updated, and names that Windows forbids are not sent', async () => {
  const box = await withWindowsServer();
  for (const name of ['fixed', 'a\\b', 'log 12:30']) box.write(`home/site/${name}`, 'newer');
  box.write('remote/site/fixed', 'old', 0o400);
  const { status, stderr } = await box.sshdeck('sync', 'site', 'web:site');
  expect([status, box.list('remote/site'), box.read('remote/site/fixed')], stderr).toEqual([
    1,
    ['fixed'],
    'newer',
  ]);
  expect(stderr.match(/not allowed/g)).toHaveLength(2);
});

test('a shell opens from Files', async () => {
  const deck = await openDeck(await withWindowsServer());
  deck.press('f');
  await deck.sees(/web {2}\/C:[\s\S]*free.*free/);
  deck.press('!');
  await deck.sees('C:>');
  deck.enter('echo o$((1 + 1))');
  await deck.sees('o2');
});
