import {
  chmodSync,
  mkdirSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { expect, test } from 'vitest';
import { WatchSchedule } from '../../src/files/watch/schedule';
import { dice, MIB, openDeck, Terminal, until, writeNoise } from '../support';
import { becomeRoot } from '../support/accounts';
import { SSHDECK } from '../support/sandbox';
import { withShell } from '../support/server-tools';
import { watching } from './watching';

test('each kind of change arrives, and only what changed is looked at', async () => {
  const { box, running, settles, path } = await watching(['--delete']);
  box.write('sftp.log', '');
  box.write(path('a/b/two'), 'saved');
  await settles();
  expect(box.read('sftp.log')).not.toMatch(/opendir|three/);
  for (const change of [
    () => renameSync(box.write(path('a/.one.tmp'), 'by rename'), path('a/one')),
    () => chmodSync(path('index'), 0o755),
    () => box.write(path('new/deep/er/file'), 'x'),
    () => box.write(path('new/deep/er/later'), 'x'),
    () => renameSync(path('a'), path('moved')),
    () => box.write(path('moved/b/two'), 'after the move'),
    () => [rmSync(path('z'), { recursive: true }), box.write(path('z'), 'now a file')],
    () => symlinkSync('/etc', path('link')),
    () => writeFileSync(Buffer.from(path('new/caf\xe9'), 'latin1'), 'not UTF-8'),
  ]) {
    change();
    await settles();
  }
  running.child.kill('SIGINT');
  expect((await running.ended).status).toBe(130);
});

test('a save of the same size within the same second arrives', async () => {
  const { box, settles, path } = await watching();
  const second = Math.ceil(Date.now() / 1000) + 3600;
  for (const [index, text] of ['first', 'other', 'third'].entries()) {
    utimesSync(box.write('home/next', text), second, second + index / 10);
    renameSync(box.path('home/next'), path('index'));
    await settles();
  }
});

test('a seeded storm of changes and cuts ends in a mirror', async () => {
  const { relay, settles, path } = await watching(['--delete']);
  const roll = dice(process.env.FUZZ_SEED ?? 1);
  const name = () => path(Array.from({ length: 1 + roll(3) }, () => 'pqr'[roll(3)]).join('/'));
  const changes = [
    (step) => writeFileSync(name(), `${step}`.padStart(step)),
    (step) => writeFileSync(name(), `${step}`.padStart(step)),
    () => mkdirSync(name(), { recursive: true }),
    () => rmSync(name(), { recursive: true }),
    () => renameSync(name(), name()),
  ];
  for (let step = 0; step < 600; step++) {
    try {
      changes[roll(changes.length)](step);
    } catch {
      // Many of them make no sense where they fall.
    }
    if (step % 150 === 99) relay.cut();
    await new Promise((resolve) => setTimeout(resolve, roll(8)));
  }
  await settles();
});

test('a save that --update holds back is named', async () => {
  const { box, running, path } = await watching(['--update']);
  utimesSync(box.write('remote/site/index', 'edited there'), 4e9, 4e9);
  box.write(path('index'), 'saved here');
  await until(() => running.stderr.includes('keeping 1 file newer than the source: index'));
  expect(box.read('remote/site/index')).toBe('edited there');
});

test('what changes while the link is down arrives afterwards', async () => {
  const { box, relay, running, settles, path } = await watching();
  relay.refusing = true;
  relay.cut();
  box.write(path('index'), 'while it was down');
  await until(() => running.stderr.includes('reconnecting'));
  box.write(path('a/later'), 'too');
  relay.refusing = false;
  await settles();
});

test.for([
  ['is deleted', (root) => rmSync(root, { recursive: true }), 'has vanished'],
  ['is moved away', (root) => renameSync(root, `${root}.old`), 'has vanished'],
  [
    'is emptied',
    (root) => ['index', 'a', 'z'].map((name) => rmSync(`${root}/${name}`, { recursive: true })),
    'has no files left',
  ],
])('nothing is deleted once the source %s, even when it comes back', async ([, vanish, words]) => {
  const { box, running, settles, state, path } = await watching(['--delete'], (box) =>
    box.write('home/site/.hidden', 'x'),
  );
  const before = state('remote');
  vanish(box.path('home/site'));
  await until(
    () => running.stderr.includes(`${words}; nothing more is deleted`),
    () => running.stderr,
  );
  box.write(path('fresh'), 'x');
  await settles({ ...before, ...state('home') });
});

test('a failure is reported once, holds nothing up, and goes through when it can', async () => {
  const { box, running, settles, path } = await watching([], (box) =>
    box.write('remote/site/blocked/file', 'x'),
  );
  box.write(path('blocked'), 'a file');
  await until(() => running.stderr.includes('blocked: it is a folder'));
  box.write(path('index'), 'saved');
  await until(() => box.read('remote/site/index') === 'saved');
  rmSync(box.path('remote/site/blocked'), { recursive: true });
  await settles();
  expect(running.stderr.match(/it is a folder/g)).toHaveLength(1);
});

test('a new rule in .gitignore holds at once, and what is ignored is neither sent nor deleted', async () => {
  const { box, path } = await watching(['--gitignore', '--delete'], (box) => {
    box.write('home/site/.gitignore', 'build/\n');
    box.write('remote/site/build/theirs', 'x');
  });
  box.append(path('.gitignore'), '.env\n');
  for (const name of ['.env', 'build/ours', 'last']) box.write(path(name), 'x');
  await until(() => box.exists('remote/site/last'));
  expect([box.exists('remote/site/.env'), box.list('remote/site/build')]).toEqual([false, ['theirs']]);
});

const ignoring = (box) => {
  box.tool('git', 'init', '-q', 'site');
  box.write('home/site/.gitignore', '.env\n');
  box.write('home/site/.env', 'secret');
};

test('what was ignored stays out while git takes its rule away', async () => {
  const { box, running, path } = await watching(['--gitignore'], ignoring);
  rmSync(path('.gitignore'));
  box.write(path('last'), 'x');
  await until(() => box.exists('remote/site/last'));
  expect([box.exists('remote/site/.env'), running.stderr]).toEqual([
    false,
    expect.stringContaining('.env is no longer ignored'),
  ]);
});

test.for([
  ['.git/info/exclude', 'home/site/.git/info/exclude', 'token\n'],
  ["the user's own rules", 'home/.config/git/ignore', 'token\n'],
  ['a .gitignore that ignores itself', 'home/site/a/.gitignore', '.gitignore\ntoken\n'],
])('a new rule in %s holds at once', async ([, file, rules]) => {
  const { box, path } = await watching(['--gitignore'], ignoring);
  box.write(file, rules);
  for (const name of ['a/token', 'a/zz']) box.write(path(name), 'x');
  await until(() => box.exists('remote/site/a/zz'));
  expect(box.exists('remote/site/a/token')).toBe(false);
});

test('a new rule stops a copy that is under way, and takes its partial file away', async () => {
  const { box, path } = await watching(['--gitignore', '-l', '1M'], ignoring);
  const dumps = () => box.list('remote/site').filter((name) => name.includes('dump'));
  renameSync(writeNoise(box.path('home/dump'), 60 * MIB), path('dump'));
  await until(() => dumps().length > 0);
  box.append(path('.gitignore'), 'dump\n');
  await until(() => box.read('remote/site/.gitignore').includes('dump'));
  expect(dumps()).toEqual([]);
});

test('a file or folder that is swapped for one of the same size and time arrives', async () => {
  const old = (file) => [utimesSync(file, 1e9, 1e9), file][1];
  const { box, settles, path } = await watching([], (box) => {
    for (const name of ['index', 'z/three']) old(box.path(`home/site/${name}`));
  });
  renameSync(old(box.write('home/next', 'INDEX')), path('index'));
  await settles();
  old(box.write('home/z/three', 'Z/THREE'));
  renameSync(path('z'), box.path('home/earlier'));
  renameSync(box.path('home/z'), path('z'));
  await settles();
});

test('a folder whose name is not UTF-8 is watched like any other, and so is the mode of the top', async () => {
  const { box, running, settles, path } = await watching([], (box) =>
    mkdirSync(Buffer.from(box.path('home/site/caf\xe9'), 'latin1')),
  );
  writeFileSync(Buffer.from(path('caf\xe9/men\xfa'), 'latin1'), 'x');
  await settles();
  chmodSync(path(''), 0o750);
  await expect.poll(() => statSync(box.path('remote/site')).mode & 0o777).toBe(0o750);
  expect(running.stderr).not.toContain('UTF-8');
});

test("editors' own files are left out from the first sync on, unless a pattern asks for them", async () => {
  const names = [
    '.config.php.swp',
    '.config.php.swo',
    'config.php~',
    '#config.php#',
    '.#config.php',
    'config.php.save',
    'config.php.save.1',
    '.config.php.kate-swp',
    'config.php___jb_tmp___',
    '.~lock.notes.odt#',
    '~$notes.docx',
    '.goutputstream-A1B2C3',
  ];
  const wanted = ['Samples~', 'game.save', 'movie.swf'];
  const prepare = (box, folder) => {
    for (const name of [...names, 'Samples~/file', 'game.save', 'movie.swf'])
      box.write(`home/site/${folder}/${name}`, 'x');
  };
  const { box, path } = await watching(['--exclude', '+ game.save'], (box) => prepare(box, 'first'));
  expect(box.list('remote/site/first')).toEqual(wanted);
  prepare(box, 'z');
  box.write(path('z/zz'), 'x');
  await expect.poll(() => box.list('remote/site/z')).toEqual([...wanted, 'three', 'zz']);
  await box.sshdeck('sync', 'site/first', 'web:once');
  expect(box.list('remote/once')).toEqual([...names, ...wanted].sort());
});

test('a terminal gets the time and one line for each run, and a script one line for each step', async () => {
  const { box, running, path } = await watching();
  const terminal = await new Terminal(box).sshdeck('sync', '--watch', 'site', 'web:other');
  await terminal.sees('Ctrl-C stops');
  for (const name of ['few/\x1b[2J', 'few/b']) box.write(`home/${name}`, 'x');
  renameSync(box.path('home/few'), path('few'));
  await terminal.sees(/^\d\d:\d\d:\d\d {2}\+ few\/, \+ few\/\\x1b\[2J, \+ few\/b$/m);
  await until(() => running.stdout.endsWith('+ few/\n+ few/\\x1b[2J\n+ few/b\n'));
  for (let index = 0; index < 20; index++) box.write(`home/many/${index}`, 'x');
  renameSync(box.path('home/many'), path('many'));
  await terminal.sees(/^\d\d:\d\d:\d\d {2}21 added$/m);
});

test('--json has a line for a failure that no run came of', async () => {
  const { box, running, path } = await watching(['--gitignore', '--json']);
  box.write(path('a/.gitignore'), Buffer.alloc(9));
  await until(() => running.stdout.includes('it is binary'));
  expect(JSON.parse(running.stdout.trimEnd().split('\n').at(-1))).toMatchObject({ ok: false });
});

test('nothing is deleted once a disk within the source is unmounted', async () => {
  becomeRoot('mounting a disk');
  const { box } = await withShell();
  box.write('home/site/index', 'x');
  const disk = box.folder('home/site/disk');
  const script = `mount -t tmpfs none ${disk}; echo x >${disk}/photo
      (until test -e go; do sleep 0.05; done; umount -l ${disk}; chmod 700 ${disk}) & exec "$@"`;
  const command = [SSHDECK, 'sync', '--watch', '--delete', 'site', 'web:site'];
  const running = box.start('unshare', ['-m', 'sh', '-c', script, 'sh', process.execPath, ...command]);
  await until(() => running.stderr.includes('watching'));
  box.write('home/go', '');
  await until(() => running.stderr.includes('has lost the disk at disk; nothing more is deleted'));
  expect(box.list('remote/site/disk')).toEqual(['photo']);
});

test('--watch takes a local source, and no dry run', async () => {
  const { box } = await withShell();
  for (const args of [
    ['web:a', 'b'],
    ['-n', 'a', 'web:b'],
  ])
    expect(await box.sshdeck('sync', '--watch', ...args)).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('--watch'),
    });
});

test('the deck watches until it is cancelled, and holds up no other transfer', async () => {
  const { box, relay } = await withShell();
  box.write('home/site/index', 'first');
  box.write('home/site/.index.swp', 'x');
  box.write('remote/theirs', 'x');
  const deck = await openDeck(box);
  deck.press('f');
  await deck.sees('theirs');
  deck.press('Tab');
  deck.pick('site');
  deck.press('Enter');
  await deck.sees('index');
  deck.press('S', 'Tab', 'Tab', 'Tab', 'Tab', 'Right', 'Enter');
  await deck.sees('1 to add');
  deck.press('y');
  await deck.sees('watching; copied 1 file');
  box.write('home/site/saved', 'x');
  await deck.sees(/saved.*│.*saved/);
  deck.press('Tab');
  deck.pick('theirs');
  deck.press('c');
  await until(() => box.exists('home/site/theirs'));
  relay.refusing = true;
  relay.cut();
  box.write('home/site/saved', 'again');
  await deck.sees('watching; the link is down');
  relay.refusing = false;
  await until(() => box.read('remote/saved') === 'again');
  deck.press('x');
  await deck.stopsSeeing('watching');
  expect(box.exists('remote/.index.swp')).toBe(false);
});

test('deletions wait until nothing has gone for a second, and saves do not wait for them', () => {
  const schedule = new WatchSchedule();
  schedule.noteGone('a/file', 0);
  schedule.noteChange('saved', 500);
  expect([schedule.take(510), schedule.take(515)]).toEqual([
    undefined,
    { paths: ['saved'], mayDelete: false, failures: 0 },
  ]);
  schedule.noteGone('a', 900);
  expect([schedule.take(1800), schedule.take(1900)]).toEqual([
    undefined,
    { paths: ['a'], mayDelete: true, failures: 0 },
  ]);
  expect(schedule.dueAt).toBe(Number.POSITIVE_INFINITY);
});
