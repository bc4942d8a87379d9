// Listing a folder on a host with a shell and no SFTP.
import { linkSync, lutimesSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { need, Sandbox, snapshot } from '../support';
import { busyBox, replacing, withShell } from '../support/server-tools';

/** Each gives the lines of the account's profile. */
const withSh = (box, shell) => {
  symlinkSync(need(shell), `${box.folder('shell')}/sh`);
  return `PATH=${box.path('shell')}:$PATH`;
};
const withoutStat = (box) => `PATH=${busyBox(box, ['stat'])}`;
const SERVERS = {
  dash: (box) => withSh(box, 'dash'),
  bash: (box) => withSh(box, 'bash'),
  BusyBox: (box) => `PATH=${busyBox(box)}`,
  'dash and BusyBox, with no stat': withoutStat,
  'bash and GNU ls, with no stat': (box) => `${withSh(box, 'bash')}; ${replacing(box, 'stat', 'exit 127')}`,
};
const withOldLs = (box) =>
  `${withoutStat(box)}; ${replacing(box, 'ls', 'case $* in *--full-time*) exit 1;; esac; exec $real "$@"')}`;

describe('a folder of 100,000 names', { timeout: 240_000 }, () => {
  let folder = '';
  beforeAll(() => {
    const shared = new Sandbox();
    folder = shared.folder('many');
    const pathOf = (index) => `${folder}/a-name-long-enough-to-overflow-the-arguments-${index}`;
    // Hard links are the quickest to make, and ext4 allows a file 65,000.
    for (let index = 0; index < 100_000; index++) {
      if (index < 10) writeFileSync(pathOf(index), 'x');
      else linkSync(pathOf(index % 10), pathOf(index));
    }
    return () => shared.close();
  });

  test.for(Object.keys(SERVERS))('is listed with %s', async (server) => {
    const { box } = await withShell(SERVERS[server], { sftp: false });
    expect(await box.sshdeck('sync', '--dry-run', `web:${folder}`, 'many')).toMatchObject({
      status: 0,
      stderr: expect.stringContaining('100000 to add, 0 to update, 0 to delete; 100 kB'),
    });
  });
});

test.for([...Object.entries(SERVERS), ['an ls that has no --full-time', withOldLs]])(
  'each name gets its own size and time with %s',
  async ([, profile]) => {
    const { box } = await withShell(profile, { sftp: false });
    const odd = ['!', '*', '-n', '.-', '..a', '.b\nc', 'Z', 'a b', 'a -> b', 'caf\xe9', 'end\n'];
    const names = [...odd, ...Array.from({ length: 300 }, (_, index) => `f${index}`)];
    for (const root of ['remote/tree', 'home/tree']) {
      const folder = box.folder(root);
      for (const [index, name] of names.entries()) {
        const path = Buffer.from(`${folder}/${name}`, 'latin1');
        writeFileSync(path, 'x'.repeat(index));
        utimesSync(path, 1e9, 1e9 + index * 100_001);
      }
    }
    symlinkSync('Z', box.path('remote/tree/link'));
    lutimesSync(box.path('remote/tree/link'), 2e8, 2e8);
    expect(await box.sshdeck('sync', '--delete', 'tree', 'web:tree')).toMatchObject({
      status: 0,
      stdout: '- link\n',
    });
    expect(snapshot(box.path('remote/tree'))).toEqual(snapshot(box.path('home/tree')));
  },
);

/** A server on which `data/nas` is listed, and every look at it fails with that cause, as on a dead mount. */
async function withEntryThatFails(cause) {
  const profile = (box) => {
    const fail = `echo "cannot access './nas': ${cause}" >&2; exit 1`;
    // The shell's own test cannot be replaced, so the entry is moved away once it has been listed.
    const script = `for word; do test "$word" = ./nas && { mv nas ../away; ${fail}; }; done; exec $real "$@"`;
    replacing(box, 'ls', script);
    return replacing(box, 'stat', script);
  };
  const { box } = await withShell(profile, { sftp: false });
  for (const name of ['remote/data/file', 'remote/data/nas/photo', 'home/backup/nas/photo'])
    box.write(name, 'x');
  return box;
}

test('an entry that cannot be examined is not taken for gone', async () => {
  const box = await withEntryThatFails('Transport endpoint is not connected');
  expect(await box.sshdeck('sync', '--delete', 'web:data', 'backup')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('transport endpoint is not connected'),
  });
  expect(box.list('home/backup/nas')).toEqual(['photo']);
});

test('one that goes while its folder is being listed is left out', async () => {
  const box = await withEntryThatFails('No such file or directory');
  expect((await box.sshdeck('sync', '--delete', 'web:data', 'backup')).status).toBe(0);
  expect(box.list('home/backup')).toEqual(['file']);
});

test("a folder is not taken for gone when BusyBox's ls misses one of its entries", async () => {
  const script = 'test "$1" = -a || exec $real "$@"; echo "ls: ./x: No such file or directory" >&2; exit 1';
  const { box } = await withShell((box) => replacing(box, 'ls', script), { sftp: false });
  box.write('remote/data/file', 'x');
  expect((await box.sshdeck('sync', 'web:data', 'backup')).status).toBe(0);
  expect(box.list('home/backup')).toEqual(['file']);
});
