import { chmodSync, renameSync, statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { digest, MIB, noise, snapshot, until } from '../support';
import { onD, withWindowsAndHost } from './support';

const OK = { status: 0 };
const modesOf = (box, ...names) => names.map((name) => (statSync(box.path(name)).mode & 0o777).toString(8));

test.for([
  ['sync', 'src', 'web:www/src'],
  ['put', '-rp', 'src', 'web:www'],
  ['put', '-r', 'src', 'web:www'],
])('%s %s gives new files the usual modes, and old ones keep theirs', async (args) => {
  const { box, windows } = await withWindowsAndHost();
  for (const name of ['new/page', 'secret', 'run']) box.write(`home/src/${name}`, name);
  box.write('remote/www/src/secret', 'older text', 0o600);
  box.write('remote/www/src/run', 'old', 0o755);
  chmodSync(box.path('remote/www/src'), 0o750);
  expect(await windows.sshdeck(...args)).toMatchObject(OK);
  expect(
    modesOf(box, ...['.', 'new', 'new/page', 'secret', 'run'].map((name) => `remote/www/src/${name}`)),
  ).toEqual(['750', '755', '644', '600', '755']);
  expect(box.read('remote/www/src/secret')).toBe('secret');
  if (args[0] === 'sync') expect((await windows.sshdeck(...args)).stdout).toBe('');
});

test('a folder goes inside the target, however its path is spelled', async () => {
  const { box, windows } = await withWindowsAndHost();
  box.write('home/work/src/index', 'new');
  const absolute = onD(box.path('home/work/src'));
  const spellings = [
    absolute,
    `${absolute}\\`,
    absolute.slice(2),
    `\\\\?\\${absolute}`,
    'd:work\\src',
    '.\\work/src',
    '~\\work\\src',
  ];
  for (const [index, path] of spellings.entries()) {
    box.write(`remote/${index}/index`, 'kept');
    expect(await windows.sshdeck('put', '-r', path, `web:${index}`), path).toMatchObject(OK);
    expect([box.read(`remote/${index}/index`), box.read(`remote/${index}/src/index`)], path).toEqual([
      'kept',
      'new',
    ]);
  }
});

test.for(['get', 'put'])(
  'a killed %s leaves no half file under the real name, and resumes',
  async (command) => {
    const { box, relay, windows } = await withWindowsAndHost();
    const [from, to] = command === 'get' ? ['remote', 'home/work'] : ['home/work', 'remote'];
    const source = box.write(`${from}/big`, noise(48 * MIB));
    box.folder(to);
    const ends = ['web:big', onD(box.path('home/work/big'))];
    const args = [command, '--json', ...(command === 'get' ? ends : ends.reverse())];
    relay.stallAfter(40 * MIB);
    const killed = windows.launch(args);
    await until(
      () =>
        relay.isStalled &&
        box
          .list('home/.local/state/sshdeck/resume')
          .some(
            (name) =>
              /json$/.test(name) &&
              /"confirmed": ?[1-9]/.test(box.read(`home/.local/state/sshdeck/resume/${name}`)),
          ),
    );
    killed.stop();
    await killed.ended;
    expect(box.list(to)).toEqual([expect.stringMatching(/^\.big\..*sshdeck-part$/)]);
    relay.cut();
    relay.goOn();
    const { stdout, stderr } = await windows.sshdeck(...args);
    expect(JSON.parse(stdout).resumedBytes, stderr).toBeGreaterThan(0);
    expect([box.list(to), digest(box.path(`${to}/big`))]).toEqual([['big'], digest(source)]);
  },
);

test('a sync from a host settles, replaces a read-only file, and deletes', async () => {
  const { box, windows } = await withWindowsAndHost();
  const long = `${'folder-'.repeat(20)}/${'Größe-日本語-'.repeat(12)}`;
  for (const [name, mode] of [
    ['private', 0o600],
    ['run', 0o755],
    ['fixed', 0o444],
    [long, 0o644],
  ])
    box.write(`remote/site/${name}`, name, mode);
  box.write('home/mirror/extra/file', 'x');
  const sync = () => windows.sshdeck('sync', '--delete', 'web:site', 'mirror');
  expect(await sync()).toMatchObject(OK);
  expect((await sync()).stdout).toBe('');
  chmodSync(box.path('remote/site/fixed'), 0o644);
  box.write('remote/site/fixed', 'changed');
  expect(await sync()).toMatchObject({ status: 0, stderr: expect.not.stringContaining('in place') });
  expect(snapshot(box.path('home/mirror'))).toEqual(snapshot(box.path('remote/site')));
});

const FORBIDDEN = ['CON', 'nul.txt', 'dot.', 'space ', 'a?b', 'page:stream', 'x\\..\\..\\escaped', 'C:x'];

test.for([
  ['get', '-r', 'web:site', 'copy'],
  ['sync', 'web:site', 'copy'],
  ['get', '-r', 'web:site/*', 'copy'],
])('%s %s %s names what Windows forbids, and copies the rest', async (args) => {
  const { box, windows } = await withWindowsAndHost();
  for (const name of [...FORBIDDEN, 'aux/inner', 'fine']) box.write(`remote/site/${name}`, 'x');
  if (args[2].includes('*')) box.folder('home/copy');
  const { status, stderr } = await windows.sshdeck(...args);
  expect([status, box.list('home/copy'), box.exists('home/escaped')], stderr).toEqual([1, ['fine'], false]);
  const refused = stderr.split('\n').filter((line) => /not allow/.test(line));
  expect(
    [...FORBIDDEN, 'aux'].filter((name) => !refused.some((line) => line.includes(name))),
    stderr,
  ).toEqual([]);
});

test('two names that differ in case do not overwrite each other', async () => {
  const { box, windows } = await withWindowsAndHost();
  for (const name of ['a.txt', 'A.txt']) box.write(`remote/site/${name}`, name);
  const { status } = await windows.sshdeck('get', '-r', 'web:site', 'copy');
  const [name, ...others] = box.list('home/copy');
  expect([status, others, box.read(`home/copy/${name}`)]).toEqual([1, [], name]);
});

test('put expands a pattern, in either case', async () => {
  const { box, windows } = await withWindowsAndHost();
  for (const name of ['a.txt', 'B.TXT', 'c.log', 'in/d.txt']) box.write(`home/${name}`, name);
  expect(await windows.sshdeck('put', '*.txt', 'in\\?.txt', 'web:')).toMatchObject(OK);
  expect(box.list('remote')).toEqual(['B.TXT', 'a.txt', 'd.txt']);
  expect((await windows.sshdeck('put', '*.none', 'web:')).status).toBe(1);
});

test('brackets in a path are no pattern, and *.* matches every name', async () => {
  const { box, windows } = await withWindowsAndHost();
  for (const name of ['[a]/page.txt', '[a]/Makefile', 'a/other.txt']) box.write(`home/${name}`, name);
  expect(await windows.sshdeck('put', '[a]\\*.*', 'web:')).toMatchObject(OK);
  expect(box.list('remote')).toEqual(['Makefile', 'page.txt']);
});

test('a drive alone stands for its present folder', async () => {
  const { box, windows } = await withWindowsAndHost();
  box.write('remote/page', 'page');
  expect(await windows.sshdeck('get', 'web:page', 'D:')).toMatchObject(OK);
  expect(box.read('home/page')).toBe('page');
});

test('a pattern to exclude may have backslashes', async () => {
  const { box, windows } = await withWindowsAndHost();
  for (const name of ['home/src/config/secret', 'home/src/config/open', 'remote/site/data/uploads/photo'])
    box.write(name, 'x');
  box.write('home/patterns', 'data\\uploads\r\n');
  const flags = ['--delete', '--exclude', 'config\\secret', '--exclude-from', '~\\patterns'];
  expect(await windows.sshdeck('sync', ...flags, 'src', 'web:site')).toMatchObject(OK);
  expect([box.list('remote/site/config'), box.list('remote/site/data/uploads')]).toEqual([
    ['open'],
    ['photo'],
  ]);
});

test('many small files, a delta, a backup and --verify work', async () => {
  const { box, relay, windows } = await withWindowsAndHost();
  for (let index = 0; index < 40; index++) box.write(`home/tree/in/f${index}`, noise(2000, index));
  const data = noise(4 * MIB);
  box.write('home/tree/big', data);
  expect(await windows.sshdeck('put', '-r', '--verify', 'tree', 'web:')).toMatchObject(OK);
  box.write('remote/tree/big', Buffer.concat([data, Buffer.from('more')]));
  const before = relay.total;
  expect(await windows.sshdeck('sync', '--backup-dir', '..\\old', 'web:tree', 'tree')).toMatchObject(OK);
  expect(snapshot(box.path('home/tree'))).toEqual(snapshot(box.path('remote/tree')));
  expect([relay.total - before < MIB, statSync(box.path('home/old/big')).size]).toEqual([true, 4 * MIB]);
});

test('a watch sends what changes, deep in the tree too', async () => {
  const { box, windows } = await withWindowsAndHost();
  box.write('home/app/src/deep/first', '1');
  box.write('home/app/.gitignore', 'secret\n');
  box.write('home/app/src/secret', 'x');
  const watch = windows.launch(['sync', '--watch', '--gitignore', '--delete', 'app', 'web:app']);
  await until(
    () => box.exists('remote/app/src/deep/first'),
    () => watch.output().stderr,
  );
  renameSync(box.path('home/app/src/deep/first'), box.path('home/app/src/deep/second'));
  await expect.poll(() => box.list('remote/app/src/deep')).toEqual(['second']);
  expect(box.list('remote/app/src')).toEqual(['deep']);
});

test('sftp runs a batch with local folders', async () => {
  const { box, windows } = await withWindowsAndHost();
  box.write('home/out/file', 'up');
  box.write('remote/theirs', 'down');
  const input = `lcd ${onD(box.path('home/out'))}\r\nput .\\file\r\nget theirs\r\nlls\r\n!echo from cmd\r\n`;
  expect(await windows.launch(['sftp', '-b', '-', 'web'], { input }).ended).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/ theirs[\s\S]*^from cmd/m),
  });
  expect([box.read('remote/file'), box.read('home/out/theirs')]).toEqual(['up', 'down']);
});
