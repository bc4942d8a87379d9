import { chmodSync, lstatSync, statSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { MIB, noise, snapshot, startSshd, Terminal, TRANSPORTS, withHost, writeNoise } from '../support';

function awkwardTree(box, root) {
  box.write(`${root}/empty`, '', 0o644);
  box.write(`${root}/deep/er/script`, 'run me', 0o755);
  box.write(`${root}/read-only`, 'look', 0o444);
  box.write(`${root}/${'long'.repeat(63)}`, 'long');
  for (const name of ['new\nline', 'esc\x1b[31m', '*[glob]?', '-rf', 'sp ace', '日本語'])
    box.write(`${root}/${name}`, name);
  writeFileSync(Buffer.concat([Buffer.from(box.path(`${root}/caf`)), Buffer.of(0xe9)]), 'latin-1');
  box.folder(`${root}/hollow`);
  symlinkSync('..', box.path(`${root}/deep/parent`));
  symlinkSync('nothing', box.path(`${root}/broken`));
  return snapshot(box.path(root), true);
}

test.each(TRANSPORTS)('on %s, awkward names, links and modes make a round trip', async (transport) => {
  const { box } = await withHost();
  const tree = awkwardTree(box, 'home/tree');
  expect(await box.sshdeck('put', '-r', '--transport', transport, 'tree', 'web:')).toMatchObject({
    status: 0,
    stdout: '',
  });
  expect((await box.sshdeck('get', '-r', '--transport', transport, 'web:tree', 'back')).status).toBe(0);
  expect(snapshot(box.path('home/back'), true)).toEqual(tree);
});

test('targets are read as scp reads them', async () => {
  const { box, sshd } = await withHost();
  for (const name of ['a', 'b', 'dir/c']) box.write(`home/${name}`, name);
  box.folder('remote/in');
  const puts = [
    ['a', 'web:'],
    ['a', 'web:renamed'],
    ['a', 'b', 'web:~/in'],
    ['-r', 'dir', 'web:in'],
    ['-r', 'dir/.', 'web:new'],
    ['b', `sftp://tester@127.0.0.1:${sshd.port}/uri`],
    ['-P', `${sshd.port}`, 'b', 'tester@127.0.0.1:port'],
  ];
  for (const args of puts) expect((await box.sshdeck('put', ...args)).status).toBe(0);
  expect(Object.keys(snapshot(box.remote))).toEqual([
    'a',
    'in',
    'in/a',
    'in/b',
    'in/dir',
    'in/dir/c',
    'new',
    'new/c',
    'port',
    'renamed',
    'uri',
  ]);
  expect((await box.sshdeck('put', 'a', 'b', 'web:absent')).stderr).toContain('there is no such folder');
  expect((await box.sshdeck('put', 'dir', 'web:')).stderr).toContain('it is a folder; add -r');
});

test('remote globs are expanded without a shell, and an exact name wins', async () => {
  const { box } = await withHost();
  (await startSshd(box)).addHost('db');
  for (const name of ['x/1.log', 'y/2.log', 'y/.hidden.log', 'y/3.txt', '[ab]', 'a'])
    box.write(`remote/${name}`, name);
  expect((await box.sshdeck('get', 'web:*/*.log', 'web:[ab]', 'db:y/3.txt', box.folder('got'))).status).toBe(
    0,
  );
  expect(box.list('got')).toEqual(['1.log', '2.log', '3.txt', '[ab]']);
  expect((await box.sshdeck('get', 'web:$(touch ran)*', '.')).stderr).toContain('no such file');
  expect(box.exists('remote/ran')).toBe(false);
});

test('a name that is not UTF-8 can be given on the command line', async () => {
  const { box } = await withHost();
  awkwardTree(box, 'remote/tree');
  await box.run('sh', [
    '-c',
    '"$0" "$1" get "web:tree/$(printf "caf\\351")" "$2"',
    process.execPath,
    `${process.cwd()}/bin/sshdeck.js`,
    box.folder('got'),
  ]);
  expect(Object.keys(snapshot(box.path('got')))).toEqual(['caf\xe9']);
});

describe.each([
  ['put', 'home', 'remote', (name) => [name, 'web:']],
  ['get', 'remote', 'home', (name) => [`web:${name}`, '.']],
])('%s', (command, from, to, args) => {
  test('overwriting keeps the mode and writes through a symlink, and -p brings times and modes', async () => {
    const { box } = await withHost();
    utimesSync(box.write(`${from}/file`, 'new', 0o644), 1e9, 1e9);
    chmodSync(box.write(`${to}/real`, 'old and longer'), 0o662);
    symlinkSync('real', box.path(`${to}/file`));
    await box.sshdeck(command, ...args('file'));
    expect([box.read(`${to}/real`), statSync(box.path(`${to}/real`)).mode & 0o777]).toEqual(['new', 0o662]);
    expect(lstatSync(box.path(`${to}/file`)).isSymbolicLink()).toBe(true);
    await box.sshdeck(command, '-p', ...args('file'));
    expect(statSync(box.path(`${to}/real`))).toMatchObject({ mode: 0o100644, mtimeMs: 1e12 });
  });

  test('a source that is a link to nowhere is an error, and replaces nothing', async () => {
    const { box } = await withHost();
    symlinkSync('gone', box.path(`${from}/file`));
    box.write(`${to}/file`, 'precious');
    expect(await box.sshdeck(command, ...args('file'))).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('no such file'),
    });
    expect(box.read(`${to}/file`)).toBe('precious');
  });

  test('one failed file does not stop a tree, is named, and gives status 1', async () => {
    const { box } = await withHost();
    for (const name of ['a', 'blocked', 'z']) box.write(`${from}/tree/${name}`, name);
    box.folder(`${to}/tree/blocked`);
    const { status, stdout, stderr } = await box.sshdeck(command, '-r', '--json', ...args('tree'));
    expect([status, box.read(`${to}/tree/z`)]).toEqual([1, 'z']);
    expect(stderr).toMatch(/tree\/blocked: it is a folder\ncopied 2 files, 2 B; 1 failed\n$/);
    expect(JSON.parse(stdout)).toMatchObject({
      ok: false,
      copied: 2,
      failed: 1,
      errors: [expect.stringContaining('blocked')],
    });
  });
});

test('a device is written in place, and not replaced', async () => {
  const { box } = await withHost();
  box.write('remote/file', noise(MIB));
  box.tool('mkfifo', box.path('pipe'));
  const reader = box.run('cat', [box.path('pipe')]);
  expect((await box.sshdeck('get', 'web:file', box.path('pipe'))).status).toBe(0);
  expect((await reader).bytes.equals(noise(MIB))).toBe(true);
});

test('on a terminal there is a progress bar, a limit holds the speed down, and Ctrl-C can be resumed from', async () => {
  const { box } = await withHost();
  writeNoise(box.path('remote/file'), 64 * MIB);
  const terminal = await new Terminal(box).sshdeck('get', '-l', '500k', 'web:file');
  await terminal.sees(/░+ +[1-9]% +\d+ kB\/s +\d+:\d\d left/);
  terminal.press('C-c');
  await terminal.sees('run the same command again to resume');
  await terminal.sshdeck('get', 'web:file');
  await terminal.sees(/resumed at .*\nstatus 0/);
});

describe.each([
  ['up', 'home/a', 'remote/b', ['a', 'web:b']],
  ['down', 'remote/a', 'home/b', ['web:a/', 'b']],
])('sync %s', (_, from, to, ends) => {
  test('mirrors over SFTP alone, and then has nothing to do', async () => {
    const { box } = await withHost({ config: ['ForceCommand internal-sftp'] });
    const tree = awkwardTree(box, from);
    expect((await box.sshdeck('sync', ...ends)).status).toBe(0);
    expect(snapshot(box.path(to), true)).toEqual(tree);
    expect(await box.sshdeck('sync', '--dry-run', ...ends)).toMatchObject({
      stdout: '',
      stderr: 'nothing to do\n',
    });
  });

  test('plans, excludes, deletes, and compares by checksum when asked', async () => {
    const { box } = await withHost();
    const files = {
      [from]: ['new', 'same-size', 'skip.log', 'was-folder'],
      [to]: ['same-size', 'extra/file', 'kept/old.log', 'was-folder/file'],
    };
    for (const [root, names] of Object.entries(files)) {
      for (const name of names) utimesSync(box.write(`${root}/${name}`, root.at(-1)), 1e9, 1e9);
    }
    const before = snapshot(box.path(to));
    const flags = ['--delete', '--exclude', '*.log'];
    expect((await box.sshdeck('sync', '--dry-run', ...flags, ...ends)).stdout).toBe(
      '- extra/\n- extra/file\n+ new\n- was-folder/\n+ was-folder\n- was-folder/file\n',
    );
    expect(snapshot(box.path(to))).toEqual(before);
    expect((await box.sshdeck('sync', '--checksum', ...flags, ...ends)).status).toBe(0);
    expect(Object.keys(snapshot(box.path(to)))).toEqual([
      'kept',
      'kept/old.log',
      'new',
      'same-size',
      'was-folder',
    ]);
    expect(box.read(`${to}/same-size`)).toBe('a');
  });
});
