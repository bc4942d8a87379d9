// `sync --gitignore`, beside git.
import { expect, test } from 'vitest';
import { LocalFileSystem } from '../../src/files/local/local';
import { scanTree } from '../../src/files/look/tree';
import { planSync } from '../../src/files/sync';
import { dice, never, SSHDECK, sandbox, snapshot, withHost } from '../support';

const NAMES = ['a', 'b.log', 'B.LOG', 'build', 'x y', '[1]', '#c', '!d', 'é'];
const PATTERNS = [
  'a',
  '/a',
  'a/',
  '*.log',
  'build/',
  'build/*',
  '**/a',
  'a/**',
  'a/**/b.log',
  'x y  ',
  '\\[1]',
  '[a-b]*',
  '\\#c',
  '#c',
  '\\!d',
  'é',
  '*',
  '*/',
];

const filesIn = (root) =>
  Object.entries(snapshot(root))
    .flatMap(([name, content]) => (content === 'folder' ? [] : name))
    .sort();

test('generated rules leave out just what git does', async () => {
  const box = sandbox();
  const fs = new LocalFileSystem(box.home);
  const roll = dice(process.env.FUZZ_SEED ?? 1);
  const pick = (list) => list[roll(list.length)];
  const grow = (folder, depth) => {
    const rules = Array.from({ length: roll(4) }, () => `${roll(3) ? '' : '!'}${pick(PATTERNS)}`);
    box.write(`${folder}/.gitignore`, rules.join(roll(4) ? '\n' : '\r\n'));
    for (const name of NAMES.filter(() => roll(2)))
      if (depth < 3 && roll(3) === 0) grow(`${folder}/${name}`, depth + 1);
      else box.write(`${folder}/${name}`, '');
  };
  for (let round = 0; round < 60; round++) {
    const root = box.path(`repo${round}`);
    grow(root, 0);
    box.tool('git', 'init', '-q', root);
    const expected = box
      .tool('git', '-C', root, 'ls-files', '-z', '--others', '--exclude-standard')
      .split('\0')
      .slice(0, -1);
    const [source, target] = [root, `${root}-copy`].map((path) => ({ fs, path: Buffer.from(path) }));
    const { steps } = await planSync(source, target, { gitignore: true }, never);
    const files = steps
      .filter(({ entry }) => entry.kind === 'file')
      .map(({ relative }) => Buffer.from(relative, 'latin1').toString());
    expect(files.sort(), `round ${round}`).toEqual(expected.sort());
  }
});

test('rules from above the folder and from git itself count, and a tracked file is not ignored', async () => {
  const { box } = await withHost();
  box.tool('git', 'init', '-q', 'repo');
  box.write('home/repo/.gitignore', '*.key\n/site/\n');
  box.write('home/repo/.git/info/exclude', 'notes\n');
  box.write('home/.config/git/ignore', '*.swp\n');
  for (const name of ['index', 'secret.key', 'public.key', 'notes', 'x.swp'])
    box.write(`home/repo/site/${name}`, name);
  box.tool('git', '-C', 'repo', 'add', '-f', 'site/public.key');
  box.write('remote/site/server.key', 'theirs');
  expect((await box.sshdeck('sync', '--gitignore', '--delete', 'repo/site', 'web:site')).status).toBe(0);
  expect(filesIn(box.path('remote/site'))).toEqual(['index', 'public.key', 'server.key']);
});

test('a repository within the source has its own rules and tracked files', async () => {
  const { box } = await withHost();
  box.tool('git', 'init', '-q', 'all/inner');
  box.write('home/all/.gitignore', '*.log\n');
  box.write('home/all/inner/.git/info/exclude', 'token\n');
  for (const name of ['token', 'kept.log', 'other.log']) box.write(`home/all/inner/${name}`, name);
  box.tool('git', '-C', 'all/inner', 'add', 'kept.log');
  expect((await box.sshdeck('sync', '--gitignore', 'all', 'web:all')).status).toBe(0);
  expect(filesIn(box.path('remote/all'))).toEqual(['.gitignore', 'inner/kept.log']);
});

test('nothing is sent if git cannot say what it ignores', async () => {
  const { box } = await withHost();
  box.tool('git', 'init', '-q', 'repo');
  box.append('home/repo/.git/config', '[broken\n');
  box.write('home/repo/token', 'x');
  expect(await box.sshdeck('sync', '--gitignore', 'repo', 'web:repo')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('bad config line'),
  });
  expect(box.exists('remote/repo')).toBe(false);
});

test('what a deleted folder ignored stays in the target, run after run', async () => {
  const { box } = await withHost();
  box.write('home/app/main', 'x');
  for (const name of ['data/.gitignore', 'empty/.gitignore']) box.write(`remote/app/${name}`, '*.db\n');
  for (const name of ['live.db', 'code']) box.write(`remote/app/data/${name}`, name);
  for (const _ of [1, 2]) {
    expect((await box.sshdeck('sync', '--gitignore', '--delete', 'app', 'web:app')).status).toBe(0);
    expect(filesIn(box.path('remote/app'))).toEqual(['data/.gitignore', 'data/live.db', 'main']);
  }
});

test("a host's own .gitignore files count, and one that cannot be read lets nothing beside it out", async () => {
  const { box } = await withHost();
  box.write('remote/app/.gitignore', Buffer.from('\ufeff.env\r\n', 'utf16le'));
  box.write('remote/app/odd/.gitignore', Buffer.alloc(9));
  box.write('remote/app/old/.gitignore', '# from an old Mac\rsecret\r');
  for (const name of ['.env', '.git/config', 'main', 'odd/secret', 'old/secret'])
    box.write(`remote/app/${name}`, name);
  expect(await box.sshdeck('sync', '--gitignore', 'web:app', 'app')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('.gitignore: it is binary'),
  });
  expect(filesIn(box.path('home/app'))).toEqual(['.gitignore', 'main']);
});

test('from a hook in a linked worktree, the rules above the folder still count', async () => {
  const { box } = await withHost();
  const git = (...args) => box.tool('git', '-c', 'user.name=Me', '-c', 'user.email=me@example.com', ...args);
  git('init', '-q', 'repo');
  box.write('home/repo/.gitignore', '.env\n');
  box.write('home/repo/site/index', 'x');
  git('-C', 'repo', 'add', '.');
  git('-C', 'repo', 'commit', '-qm', 'First');
  git('-C', 'repo', 'worktree', 'add', '-q', '../linked');
  box.write('home/linked/site/.env', 'secret');
  const hook = `#!/bin/sh\n${process.execPath} ${SSHDECK} sync --gitignore site web:site\n`;
  box.write('home/repo/.git/hooks/post-commit', hook, 0o755);
  git('-C', 'linked', 'commit', '--allow-empty', '-qm', 'Second');
  expect(filesIn(box.path('remote/site'))).toEqual(['index']);
});

test.for([
  ['GIT_DIR', 'home/other/.git'],
  ['GIT_WORK_TREE', 'home/repo/site'],
  ['GIT_COMMON_DIR', 'home/other/.git'],
  ['GIT_INDEX_FILE', 'home/other/.git/index'],
  ['GIT_OBJECT_DIRECTORY', 'absent'],
  ['GIT_CONFIG', 'home/other/.git/config'],
])("the caller's %s hides no rule", async ([variable, path]) => {
  const { box } = await withHost();
  for (const name of ['repo', 'other']) box.tool('git', 'init', '-q', name);
  box.write('home/other/site/.env', 'x');
  box.tool('git', '-C', 'other', 'add', '.');
  box.write('home/repo/.gitignore', '.env\n');
  box.write('home/repo/.git/info/exclude', 'notes\n');
  box.tool('git', '-C', 'repo', 'config', 'core.excludesFile', box.write('home/rules', 'token\n'));
  for (const name of ['index', '.env', 'notes', 'token']) box.write(`home/repo/site/${name}`, name);
  const env = { [variable]: box.path(path) };
  await box.launch(['sync', '--gitignore', 'repo/site', 'web:site'], { env }).ended;
  expect(filesIn(box.path('remote/site'))).toEqual(['index']);
});

test('the filtering of one large folder can be interrupted', async () => {
  const box = sandbox();
  const count = 2000;
  for (let index = 0; index < count; index++) box.write(`large/${index}`, '');
  const stop = new AbortController();
  let filtered = 0;
  const wanted = () => {
    // Like Ctrl-C, this arrives only when the event loop gets a turn.
    if (filtered === 0) setImmediate(() => stop.abort(new Error('interrupted')));
    filtered++;
    return true;
  };
  const scan = scanTree(new LocalFileSystem(box.path('home')), Buffer.from(box.path('large')), {
    signal: stop.signal,
    wanted,
  });
  await expect(scan).rejects.toThrow('interrupted');
  expect(filtered).toBeLessThan(count);
});
