// sync deletes only what it knows the source lacks, and makes a true mirror.
import {
  chmodSync,
  lstatSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { describe, expect, test } from 'vitest';
import {
  MIB,
  noise,
  SFTP_SERVER,
  snapshot,
  Terminal,
  until,
  withHost,
  withRelayedHost,
  writeNoise,
} from '../support';
import { rclone } from '../support/tools';
import { failure } from './support';

const NOTHING_TO_DO = { status: 0, stdout: '', stderr: 'nothing to do\n' };

async function withSync() {
  const { box } = await withHost();
  return { box, sync: (...args) => box.sshdeck('sync', ...args) };
}

test('a source inside the target is refused, under any name, unless it is excluded', async () => {
  const { box } = await withHost();
  for (const name of ['work/tool/tool', 'work/tool/lib', 'work/other']) box.write(`remote/${name}`, name);
  const [before, work] = [snapshot(box.remote), box.path('remote/work')];
  for (const args of [
    ['--delete', `${work}/tool`, work],
    ['--delete', `${work}/tool`, 'web:work'],
    ['--delete', '--dry-run', 'web:work/tool', work],
    ['web:work/tool', work],
  ])
    expect(await box.sshdeck('sync', ...args)).toMatchObject(failure('the source is inside the target'));
  expect(snapshot(box.remote)).toEqual(before);
  expect((await box.sshdeck('sync', '--delete', '--exclude', '/tool', 'web:work/tool', work)).status).toBe(0);
  expect(Object.keys(snapshot(work))).toEqual(['lib', 'tool', 'tool/lib', 'tool/tool']);
});

describe.each([
  ['up', 'home/a', 'remote/b', ['a', 'web:b']],
  ['down', 'remote/a', 'home/b', ['web:a', 'b']],
])('%s', (_, from, to, ends) => {
  test('a thing stays if what is to replace it cannot be read', async () => {
    const { box, sync } = await withSync();
    box.write(`${from}/was-folder`, 'x', 0o000);
    box.write(`${from}/was-file/locked`, 'x', 0o000);
    box.write(`${to}/was-folder/precious`, 'precious');
    box.write(`${to}/was-file`, 'precious');
    const before = snapshot(box.path(to));
    expect(await sync('--delete', ...ends)).toMatchObject(failure('permission denied'));
    expect(snapshot(box.path(to))).toEqual(before);
    rmSync(box.path(`${from}/was-file`), { recursive: true });
    expect(await sync('--delete', ...ends)).toMatchObject(failure('permission denied'));
    expect(snapshot(box.path(to))).toEqual(before);
  });

  test('a link in the target is replaced and never written through, even if a listing failed', async () => {
    const { box, sync } = await withSync();
    for (const name of ['file', 'folder/inner']) box.write(`${from}/${name}`, 'new');
    chmodSync(box.folder(`${to}/locked`), 0o000);
    symlinkSync(box.write('outside/precious', 'precious'), box.path(`${to}/file`));
    symlinkSync(box.path('outside'), box.path(`${to}/folder`));
    expect((await sync(...ends)).status).toBe(1);
    expect([box.list('outside'), box.read('outside/precious')]).toEqual([['precious'], 'precious']);
    expect(['file', 'folder'].map((name) => lstatSync(box.path(`${to}/${name}`)).isSymbolicLink())).toEqual([
      false,
      false,
    ]);
  });

  test('modes are mirrored without sending, with set-gid, sticky and read-only folders', async () => {
    const { box, sync } = await withSync();
    const modes = { shared: 0o2775, drop: 0o1777, sealed: 0o555 };
    for (const name of Object.keys(modes)) box.write(`${from}/${name}/file`, name, 0o644);
    const setModes = () =>
      Object.entries(modes).map(([name, mode]) => chmodSync(box.path(`${from}/${name}`), mode));
    setModes();
    await sync(...ends);
    chmodSync(box.path(`${from}/shared/file`), 0o600);
    expect(JSON.parse((await sync('--json', ...ends)).stdout)).toMatchObject({
      bytes: 0,
      plan: [{ action: 'update', path: 'shared/file' }],
    });
    chmodSync(box.path(`${from}/sealed`), 0o755);
    renameSync(box.path(`${from}/sealed/file`), box.path(`${from}/sealed/renamed`));
    setModes();
    expect((await sync('--delete', ...ends)).status).toBe(0);
    expect(snapshot(box.path(to), true)).toEqual(snapshot(box.path(from), true));
    expect(await sync('--dry-run', '--delete', ...ends)).toMatchObject(NOTHING_TO_DO);
  });

  test('a time before 1970 settles, and hides no change', async () => {
    const { box, sync } = await withSync();
    const write = (content) =>
      utimesSync(box.write(`${from}/old`, content), new Date(-1e11), new Date(-1e11));
    write('one');
    await sync(...ends);
    expect(await sync('--dry-run', ...ends)).toMatchObject(NOTHING_TO_DO);
    write('two');
    utimesSync(box.path(`${from}/old`), new Date(-2e11), new Date(-2e11));
    await sync(...ends);
    expect(box.read(`${to}/old`)).toBe('two');
  });

  test('what a killed sync left goes under --delete, with its folder', async () => {
    const { box, relay } = await withRelayedHost();
    box.write(`${from}/kept`, 'kept');
    writeNoise(`${box.folder(`${from}/videos`)}/large`, 24 * MIB);
    relay.stallAfter(12 * MIB);
    const running = box.launch(['sync', ...ends]);
    await until(() => relay.isStalled);
    running.stop();
    await running.ended;
    relay.cut();
    rmSync(box.path(`${from}/videos`), { recursive: true });
    expect((await box.sshdeck('sync', '--delete', ...ends)).status).toBe(0);
    expect([box.list(to), box.list('home/.local/state/sshdeck/resume')]).toEqual([['kept'], []]);
  });

  test.for([
    ['a file', (path) => writeFileSync(path, 'new')],
    ['a link', (path) => symlinkSync('elsewhere', path)],
  ])('a folder that a killed sync was building is not in the way of %s', async ([, create]) => {
    const { box, relay } = await withRelayedHost();
    writeNoise(`${box.folder(`${from}/item`)}/large`, 24 * MIB);
    box.write(`${to}/item`, 'an old file');
    relay.stallAfter(12 * MIB);
    const running = box.launch(['sync', ...ends]);
    await until(() => relay.isStalled);
    running.stop('SIGKILL');
    await running.ended;
    relay.cut();
    expect(box.list(to)).toEqual([expect.stringMatching(/^\.item\..*sshdeck-part$/), 'item']);
    rmSync(box.path(`${from}/item`), { recursive: true });
    create(box.path(`${from}/item`));
    expect(await box.sshdeck('sync', ...ends)).toMatchObject({ status: 0 });
    expect(snapshot(box.path(to))).toEqual(snapshot(box.path(from)));
  });

  test('a link that is cut while the folders are compared is retried', async () => {
    const { box, relay } = await withRelayedHost();
    for (let index = 0; index < 900; index++)
      for (const root of [from, to]) utimesSync(box.write(`${root}/d${index % 30}/f${index}`, 'x'), 1e9, 1e9);
    box.write(`${from}/new`, 'new');
    relay.stallAfter(40_000);
    const running = box.launch(['sync', '--delete', ...ends]);
    await until(() => relay.isStalled);
    relay.cut();
    expect(await running.ended).toMatchObject({ status: 0, stdout: '+ new\n' });
  });
});

test('a time before 1970 is kept on this machine', async () => {
  const { box } = await withHost();
  utimesSync(box.write('home/a/old', 'x'), new Date(-1e11), new Date(-1e11));
  await box.sshdeck('sync', 'a', 'b');
  expect(statSync(box.path('home/b/old')).mtimeMs).toBe(-1e11);
});

test('a folder whose name changed only in case keeps its files on a target that ignores case', async () => {
  const { box } = await withHost({
    sftp: rclone('--vfs-case-insensitive'),
  });
  box.write('home/site/photos/a.jpg', 'picture');
  expect((await box.sshdeck('sync', 'site', 'web:site')).status).toBe(0);
  renameSync(box.path('home/site/photos'), box.path('home/site/Photos'));
  expect((await box.sshdeck('sync', '--delete', 'site', 'web:site')).status).toBe(0);
  expect(Object.keys(snapshot(box.path('remote/site')))).toEqual(['photos', 'photos/a.jpg']);
});

test("a home's .ssh and its mode are spared, and any other .ssh is not", async () => {
  const { box } = await withHost();
  box.write('home/site/page', 'page');
  chmodSync(box.path('home/site'), 0o777);
  for (const name of ['.ssh/authorized_keys', 'old/.ssh/key']) box.write(`remote/${name}`, '');
  expect(await box.sshdeck('sync', '--delete', 'site', 'web:')).toMatchObject({
    status: 0,
    stderr: expect.stringMatching(/sparing web:.*\/\.ssh/),
  });
  expect(Object.keys(snapshot(box.remote))).toEqual(['.ssh', '.ssh/authorized_keys', 'page']);
  expect(statSync(box.remote).mode & 0o777).toBe(0o700);
});

test.for(['.ssh', '.ssh/authorized_keys'])('the keys are spared where %s is a link', async (name) => {
  const { box } = await withHost();
  box.write('home/site/page', 'page');
  for (const file of ['keys/authorized_keys', 'old']) box.write(`remote/dotfiles/${file}`, '');
  if (name !== '.ssh') box.folder('remote/.ssh');
  symlinkSync(box.path(`remote/dotfiles/keys${name.slice(4)}`), box.path(`remote/${name}`));
  expect((await box.sshdeck('sync', '--delete', 'site', 'web:dotfiles')).stderr).toMatch(
    /sparing web:.*keys/,
  );
  expect(Object.keys(snapshot(box.path('remote/dotfiles')))).toEqual([
    'keys',
    'keys/authorized_keys',
    'page',
  ]);
});

test('the keys are spared where sessions start outside the home', async () => {
  const { box } = await withHost({ sftp: `${SFTP_SERVER} -d /` });
  box.write('home/site/page', 'page');
  box.write('remote/.ssh/authorized_keys', '');
  await box.sshdeck('sync', '--delete', 'site', `web:${box.remote}`);
  expect(Object.keys(snapshot(box.remote))).toEqual(['.ssh', '.ssh/authorized_keys', 'page']);
});

test.for([
  ['refuses', () => `${SFTP_SERVER} -P setstat,fsetstat,lsetstat`, 'the target refuses chmod of '],
  ['drops', rclone, 'does not keep it'],
])('a mode that the server %s is not passed off as set', async ([, server, notice]) => {
  const { box } = await withHost({ sftp: server() });
  for (const side of ['home', 'remote']) utimesSync(box.write(`${side}/a/key`, 'x', 0o644), 1e9, 1e9);
  chmodSync(box.path('home/a/key'), 0o600);
  const { stderr } = await box.sshdeck('sync', 'a', 'web:a');
  expect(stderr).toContain(notice);
  expect(stderr).not.toMatch(/modes? changed/);
});

test('past --max-delete it copies, deletes nothing, and fails', async () => {
  const { box } = await withHost();
  box.write('home/a/new', noise(10));
  for (const name of ['x', 'y/z']) box.write(`remote/b/${name}`, name);
  const sync = (limit) => box.sshdeck('sync', '--delete', '--max-delete', limit, 'a', 'web:b');
  expect(await sync('2')).toMatchObject(failure('would delete 3 items, and --max-delete is 2'));
  expect(box.list('remote/b')).toEqual(['new', 'x', 'y']);
  expect([(await sync('many')).status, (await sync('3')).status, box.list('remote/b')]).toEqual([
    2,
    0,
    ['new'],
  ]);
});

test('on a terminal it asks before an empty source empties the target, and in a script it does not', async () => {
  const { box } = await withHost();
  box.folder('home/usb');
  box.write('remote/backup/file', 'x');
  const terminal = new Terminal(box);
  for (const [answer, status, left] of [
    ['no', 1, ['file']],
    ['yes', 0, []],
  ]) {
    await terminal.sshdeck('sync', '--delete', 'usb', 'web:backup');
    await terminal.sees(/is empty[\s\S]*Delete them\? \(yes\/no\) *\n\s*$/);
    terminal.enter(answer);
    await terminal.sees(`status ${status}`);
    expect(box.list('remote/backup')).toEqual(left);
  }
  box.write('remote/backup/file', 'x');
  expect([
    (await box.sshdeck('sync', '--delete', 'usb', 'web:backup')).status,
    box.list('remote/backup'),
  ]).toEqual([0, []]);
});

test('a name that an excluded folder has is not taken for another spelling of its neighbour', async () => {
  const { box } = await withHost();
  for (const file of ['home/site/build', 'remote/site/Build']) utimesSync(box.write(file, 'same'), 1e9, 1e9);
  box.write('remote/site/build/kept', 'kept');
  const result = await box.sshdeck('sync', '--exclude', 'build/', 'site', 'web:site');
  expect(result).toMatchObject(failure('it is a folder'));
  expect([box.read('remote/site/Build'), box.read('remote/site/build/kept')]).toEqual(['same', 'kept']);
});
