// Trees by way of the server's Python, and without it where it will not do.
import { chmodSync, linkSync, mkdirSync, statSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { need, noise, snapshot, until } from '../support';
import { becomeRoot } from '../support/accounts';
import { busyBox, pythonWith, replacing, withShell } from '../support/server-tools';

const FILES = 400;
const ODD_NAMES = [
  '-rf',
  'a b ',
  'new\nline',
  'back\\slash',
  '$(touch x)',
  '*',
  'caf\xc3\xa9',
  'not utf8 \xff',
  'n'.repeat(250),
  '_under',
];

function makeTree(box, root, seed = 0, count = FILES) {
  for (let index = 0; index < count; index++)
    box.write(
      `${root}/d${index % 40}/e${index % 3}/f${index}`,
      noise(1 + index * 7, seed + index),
      [0o644, 0o755, 0o400][index % 3],
    );
  return box.path(root);
}

function addOddities(root) {
  for (const name of ODD_NAMES) {
    mkdirSync(Buffer.from(`${root}/d1/${name}`, 'latin1'));
    for (const folder of ['d0', `d1/${name}`])
      writeFileSync(Buffer.from(`${root}/${folder}/${name}`, 'latin1'), name);
  }
  writeFileSync(`${root}/d0/empty`, '');
  mkdirSync(`${root}/d0/void`);
  linkSync(`${root}/d0/e0/f0`, `${root}/d0/e0/hard`);
  symlinkSync('/etc', `${root}/d0/link`);
}

async function succeeds(box, ...args) {
  const result = await box.sshdeck(...args);
  expect(result, result.stderr).toMatchObject({ status: 0 });
  return result;
}

async function roundTrip(box) {
  addOddities(makeTree(box, 'home/tree'));
  const expected = snapshot(box.path('home/tree'), true);
  await succeeds(box, 'put', '-rp', 'tree', 'web:');
  await succeeds(box, 'get', '-rp', 'web:tree', 'back');
  expect(snapshot(box.path('remote/tree'), true)).toEqual(expected);
  expect(snapshot(box.path('home/back'), true)).toEqual(expected);
  expect((await succeeds(box, 'sync', '--delete', 'tree', 'web:tree')).stdout).toBe('');
}

/** A Python that ends at that call of a function, and says that all is well. */
const stoppingAt = (box, name, count) =>
  pythonWith(
    box,
    `calls = []
def stop(real, *arguments):
    calls.append(arguments)
    if len(calls) == ${count}:
        open('${box.path('misbehaved')}', 'w')
        os._exit(0)
    return real(*arguments)
around(os, '${name}', stop)`,
  );

/** A Python whose long answers go through `change`, which is an expression in `data`. */
const answering = (box, change) =>
  pythonWith(
    box,
    `class Output:
    def __init__(self):
        self.buffer, self.flush = self, sys.__stdout__.buffer.flush
    def write(self, data):
        if len(data) > 1000:
            open('${box.path('misbehaved')}', 'w')
            data = ${change}
        sys.__stdout__.buffer.write(data)
sys.stdout = Output()`,
  );

test('a tree goes as streams both ways, with every name, mode and time', async () => {
  const { box, opens } = await withShell();
  await roundTrip(box);
  expect(opens()).toBeLessThan(FILES / 4);
});

test.for([
  [
    'BusyBox',
    (box) => {
      symlinkSync(need('python3'), `${busyBox(box)}/python3`);
      return `PATH=${box.path('busybox')}`;
    },
  ],
  ['a shell that greets', () => 'printf "Welcome\\nno line feed"; echo warning >&2'],
  ['a python3 that greets', (box) => replacing(box, 'python3', 'echo Hi; echo warning >&2; exec $real "$@"')],
  [
    "modules and settings of the account's own",
    (box) => {
      for (const folder of ['remote', 'modules']) box.write(`${folder}/struct.py`, 'raise SystemExit');
      return `export PYTHONPATH=${box.path('modules')} PYTHONHOME=/nowhere PYTHONIOENCODING=utf-16`;
    },
  ],
])('files are streamed with %s', async ([, profile]) => {
  const { box, opens } = await withShell(profile);
  await roundTrip(box);
  expect(box.read('sftp.log').match(/^open /gm).length).toBeLessThan(FILES / 4);
  expect(opens()).toBeGreaterThan(0);
});

test.for([
  ['a restricted shell', () => 'echo "This account is for SFTP only"; exit 1'],
  ['a shell that never answers', () => 'exec cat >/dev/null'],
  ['BusyBox and no python3', (box) => `PATH=${busyBox(box)}`],
  ['a python3 that does not run', (box) => replacing(box, 'python3', 'exit 127')],
  ['a python3 that ends before it has read the script', (box) => pythonWith(box, 'os._exit(0)')],
])('SFTP does the work with %s', async ([, profile]) => {
  const { box, opens } = await withShell(profile);
  await roundTrip(box);
  expect(opens()).toBeGreaterThan(2 * FILES);
});

test.for([
  ['stops amid writing', (box) => stoppingAt(box, 'pwrite', 20)],
  ['stops amid renaming', (box) => stoppingAt(box, 'rename', 20)],
  ['stops amid reading', (box) => stoppingAt(box, 'pread', 20)],
  ['stops amid listing', (box) => stoppingAt(box, 'listdir', 20)],
  ['leaves off the end of its answers', (box) => answering(box, 'data[:-3]')],
  ['says more than it was asked', (box) => answering(box, "data + b'more'")],
  ['prints a warning before its answers', (box) => answering(box, "b'warning: low on memory' + data")],
])('SFTP finishes the work of a helper that %s', async ([, profile]) => {
  const { box } = await withShell(profile);
  await roundTrip(box);
  expect(box.exists('misbehaved')).toBe(true);
});

test('a name in a listing that leads out of the tree is turned down, and stops no other', async () => {
  const { box } = await withShell((box) =>
    pythonWith(
      box,
      "around(os, 'listdir', lambda real, path: real(path) + ([b'../../x'] if path[-3:] == b'/d0' else []))",
    ),
  );
  const expected = snapshot(makeTree(box, 'remote/tree'));
  box.write('remote/x', 'outside');
  expect(await box.sshdeck('get', '-r', 'web:tree', 'back')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('impossible name "../../x"'),
  });
  expect([snapshot(box.path('home/back')), box.exists('home/x')]).toEqual([expected, false]);
});

test('one file, a few files, and anything under helpers = false, run no command', async () => {
  const { box, commands } = await withShell();
  box.write('home/few/file', 'one');
  await succeeds(box, 'put', 'few/file', 'web:');
  await succeeds(box, 'get', 'web:file', 'again');
  await succeeds(box, 'put', '-r', 'few', 'web:');
  box.write('home/.config/sshdeck/config.toml', 'helpers = false\n');
  await roundTrip(box);
  expect(commands()).toBe(0);
});

test("streamed files get the SFTP server's umask, and a read-only SFTP server is not got round", async () => {
  const strict = await withShell(undefined, { sftpFlags: '-u 027' });
  makeTree(strict.box, 'home/tree');
  await succeeds(strict.box, 'put', '-r', 'tree', 'web:');
  const modes = ['d0/e0/f0', 'd1/e1/f1', 'd2/e2/f2'].map(
    (name) => statSync(strict.box.path(`remote/tree/${name}`)).mode & 0o777,
  );
  expect([modes, strict.opens() < FILES / 4]).toEqual([[0o640, 0o750, 0o400], true]);

  const { box } = await withShell(undefined, { sftpFlags: '-R' });
  for (let index = 0; index < 40; index++) box.write(`home/flat/f${index}`, 'x');
  box.folder('remote/flat');
  expect([(await box.sshdeck('put', '-r', 'flat', 'web:')).status, box.list('remote/flat')]).toEqual([1, []]);
});

test.for(['', '/d1'])('a default ACL at tree%s gives the modes that it gives by SFTP', async (folder) => {
  const { box } = await withShell();
  makeTree(box, 'home/tree');
  for (const copy of ['streamed', 'plain']) {
    for (const name of ['d0', 'd1']) box.folder(`remote/${copy}/tree/${name}`);
    box.tool('setfacl', '-d', '-m', 'g::rwx,o::rwx,u:4242:rwx', box.path(`remote/${copy}/tree${folder}`));
  }
  for (const name of ['d0', 'd1']) chmodSync(box.write(`home/tree/${name}/open`, 'x'), 0o666);
  await succeeds(box, 'put', '-r', 'tree', 'web:streamed');
  box.write('home/.config/sshdeck/config.toml', 'helpers = false\n');
  await succeeds(box, 'put', '-r', 'tree', 'web:plain');
  const modes = (copy) =>
    box
      .tool('find', box.path(`remote/${copy}`), '-printf', '%P %m\n')
      .split('\n')
      .sort();
  expect(modes('streamed')).toEqual(modes('plain'));
});

test('a folder that goes just before its files arrive is not made open to all', async () => {
  const { box } = await withShell((box) =>
    pythonWith(
      box,
      `def remove_first(real, path, *rest):
    if b'/d1/e1/' in os.fsencode(path) and not os.path.exists('${box.path('removed')}'):
        os.rename(os.path.dirname(path), '${box.path('removed')}')
    return real(path, *rest)
around(os, 'open', remove_first)`,
    ),
  );
  makeTree(box, 'home/tree');
  await box.sshdeck('put', '-r', 'tree', 'web:');
  expect([box.exists('removed'), box.tool('find', box.path('remote/tree'), '-perm', '-002')]).toEqual([
    true,
    '',
  ]);
});

test('files that replace others are streamed too, and keep their modes', async () => {
  const { box, opens } = await withShell();
  const expected = snapshot(makeTree(box, 'home/tree', 1000));
  makeTree(box, 'remote/tree');
  for (const name of Object.keys(expected)) utimesSync(box.path(`remote/tree/${name}`), 1e9, 1e9);
  chmodSync(box.path('remote/tree/d0/e0/f0'), 0o660);
  await succeeds(box, 'put', '-r', 'tree', 'web:');
  expect(snapshot(box.path('remote/tree'))).toEqual(expected);
  expect([statSync(box.path('remote/tree/d0/e0/f0')).mode & 0o777, opens() < FILES / 2]).toEqual([
    0o660,
    true,
  ]);
});

test('a shell that has other files at the same path is not used', async () => {
  becomeRoot('making a mount namespace');
  const { box } = await withShell(
    (box) =>
      `exec unshare --mount sh -c 'mount --bind ${box.path('decoy')} ${box.path('remote/tree')} && exec sh "$@"' sh "$@"`,
  );
  const [expected, decoy] = [makeTree(box, 'remote/tree'), makeTree(box, 'decoy', 1000)].map((root) => {
    for (const name of Object.keys(snapshot(root))) utimesSync(`${root}/${name}`, 1e9, 1e9);
    return snapshot(root);
  });
  await succeeds(box, 'get', '-r', 'web:tree', 'back');
  expect(snapshot(box.path('home/back'))).toEqual(expected);
  makeTree(box, 'home/back/more');
  await succeeds(box, 'sync', 'back', 'web:tree');
  expect([snapshot(box.path('remote/tree')), snapshot(box.path('decoy'))]).toEqual([
    snapshot(box.path('home/back')),
    decoy,
  ]);
});

describe.each([
  { command: 'put', from: 'home', to: 'remote', args: ['tree', 'web:'] },
  { command: 'get', from: 'remote', to: 'home', args: ['web:tree', '.'] },
])('$command', ({ command, from, to, args }) => {
  test('one file that fails is named, and stops no other', async () => {
    const { box } = await withShell();
    const { 'd3/e0/f3': _, ...expected } = snapshot(makeTree(box, `${from}/tree`));
    box.folder(`${to}/tree/d3/e0/f3`);
    const result = await box.sshdeck(command, '-r', ...args);
    expect(result).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/f3: it is a folder\n.*399 files.*1 failed/),
    });
    expect(snapshot(box.path(`${to}/tree`))).toEqual({ ...expected, 'd3/e0/f3': 'folder' });
  });

  test('a killed stream goes on from the files that had arrived, and leaves nothing behind', async () => {
    const { box, relay } = await withShell();
    for (let index = 0; index < 2000; index++)
      box.write(`${from}/tree/d${index % 9}/f${index}`, noise(30_000, index));
    relay.stallAfter(45e6);
    const running = box.launch([command, '-r', ...args]);
    await until(
      () =>
        relay.isStalled &&
        box
          .list('home/.local/state/sshdeck/resume')
          .some((name) => box.read(`home/.local/state/sshdeck/resume/${name}`).includes('"done"')),
    );
    running.stop();
    await running.ended;
    relay.cut();
    const { skipped } = JSON.parse((await succeeds(box, command, '-r', '--json', ...args)).stdout);
    expect(snapshot(box.path(`${to}/tree`))).toEqual(snapshot(box.path(`${from}/tree`)));
    expect(skipped).toBeGreaterThan(0);
  });
});
