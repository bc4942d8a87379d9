// Generated patterns and trees go through rsync and through sshdeck, and must come out the same.
import { chmodSync, lstatSync, lutimesSync, readdirSync, rmSync, symlinkSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Job } from '../../src/files/job';
import { LocalFileSystem } from '../../src/files/local/local';
import { planSync, syncJob } from '../../src/files/sync';
import { excluder } from '../../src/files/sync/excludes';
import { never, sandbox, snapshot, withHost } from '../support';

const { numRuns } = fc.readConfigureGlobal();
/** Each run starts rsync. */
const RSYNC_RUNS = Math.min(3 * numRuns, 10_000);
const NAMES = [
  'a',
  'b',
  'ab',
  'a.txt',
  '.a',
  'Copy (1)',
  'r (2).txt',
  'a|b',
  '{a,b}',
  '[a]',
  'a*',
  'a\\b',
  '!a',
  '- a',
  'é',
  ']',
];
const PIECES = [
  ...NAMES,
  ...['*', '*', '**', '***', '?', '/', '/', '\\', '[', ']', '!', '^', '-', '(', ')', '.txt', '+ ', '- '],
  ...[
    '[a-c]',
    '[!a]',
    '[^a]',
    '[]]',
    '[a\\]]',
    '[[:alpha:]]',
    '[[:nope:]]',
    '[[:a]',
    '[a-]',
    '[--a]',
    '\\*',
    '@(a|b)',
  ],
];
// rsync refuses a rule that is nothing but its prefix.
const pattern = fc
  .array(fc.constantFrom(...PIECES), { minLength: 1, maxLength: 5 })
  .map((pieces) => pieces.join(''))
  .filter((text) => !/^[-+] $/.test(text));

test('any patterns leave out what they leave out in rsync', { timeout: 400 * RSYNC_RUNS }, () => {
  const box = sandbox();
  for (const [index, name] of NAMES.entries()) {
    box.write(`tree/${index % 2 ? name : `${name}/${name}`}`, '');
    box.write(`tree/a/b/${index % 2 ? `${name}/ab` : name}`, '');
  }
  const all = Object.entries(snapshot(box.path('tree')));
  const check = (patterns) => {
    const flags = patterns.map((text) => `--exclude=${text}`);
    const listed = box.tool(
      'rsync',
      '-r8',
      '--dry-run',
      '--out-format=%n',
      ...flags,
      box.path('tree/'),
      box.path('none'),
    );
    const isExcluded = excluder(patterns);
    const gone = all
      .filter(([path, kind]) => isExcluded(path, kind === 'folder'))
      .map(([path]) => `${path}/`);
    const kept = all.filter(([path]) => !gone.some((other) => `${path}/`.startsWith(other)));
    const theirs = listed
      .split('\n')
      .filter((line) => line && line !== './' && !line.startsWith('created directory'));
    expect(kept.map(([path]) => Buffer.from(path, 'latin1').toString()).sort()).toEqual(
      theirs.map((line) => line.replace(/\/$/, '')).sort(),
    );
  };
  const examples = ['Copy (1)', '*(2).txt', 'a|b', '{a,b}', 'a/***', '**/b', '/a/*/'].map((text) => [[text]]);
  fc.assert(fc.property(fc.array(pattern, { minLength: 1, maxLength: 3 }), check), {
    examples,
    numRuns: RSYNC_RUNS,
  });
});

const { tree } = fc.letrec((tie) => ({
  tree: fc.dictionary(fc.constantFrom('a', 'b', 'ab', 'a.txt', 'Copy (1)'), tie('entry'), { maxKeys: 4 }),
  entry: fc.oneof(
    { maxDepth: 3 },
    fc.record({
      content: fc.constantFrom('', 'one', 'two', 'longer'),
      mode: fc.constantFrom(0o644, 0o600, 0o755),
      time: fc.constantFrom(1e9, 1e9, 15e8),
    }),
    fc.record({ link: fc.constantFrom('a', '../b', 'nowhere') }),
    fc.record({
      folder: tie('tree'),
      mode: fc.constantFrom(0o755, 0o2775, 0o1777, 0o700),
      time: fc.constantFrom(1e9, 15e8),
    }),
  ),
}));
const syncCase = fc.record({
  source: tree,
  target: tree,
  exclude: fc.array(fc.constantFrom('*.txt', '/a', 'b/ab', 'Copy (1)', 'a/**', '[ab]'), { maxLength: 2 }),
  delete: fc.boolean(),
  checksum: fc.boolean(),
});

function plant(box, path, entry) {
  if (entry.link) return symlinkSync(entry.link, box.path(path));
  if (entry.folder) box.folder(path);
  else box.write(path, entry.content);
  for (const [name, child] of Object.entries(entry.folder ?? {})) plant(box, `${path}/${name}`, child);
  chmodSync(box.path(path), entry.mode);
  lutimesSync(box.path(path), entry.time, entry.time);
}

/** Contents, modes and times. A folder that is not the source's keeps no particular time. */
function outcome(box, root) {
  const timeOf = (path) => {
    const stats = lstatSync(box.path(`${root}/${path}`));
    return stats.isSymbolicLink() || stats.mtimeMs > 16e11 ? '' : stats.mtimeMs;
  };
  return Object.entries(snapshot(box.path(root), true)).map(
    ([path, facts]) => `${path} ${facts} ${timeOf(path)}`,
  );
}

/** `sync` resolves to whether it succeeded. */
async function compareWithRsync(box, { source, target, ...options }, sync) {
  for (const name of readdirSync(box.remote)) rmSync(box.path(`remote/${name}`), { recursive: true });
  for (const [name, folder] of Object.entries({ source, ours: target, theirs: target }))
    plant(box, `remote/${name}`, { folder, mode: 0o755, time: 1e9 });
  const flags = [
    ...options.exclude.map((text) => `--exclude=${text}`),
    ...['delete', 'checksum'].filter((flag) => options[flag]).map((flag) => `--${flag}`),
  ];
  const { status } = await box.run('rsync', [
    '-a',
    ...flags,
    box.path('remote/source/'),
    box.path('remote/theirs'),
  ]);
  expect(await sync(options, flags)).toBe(status === 0);
  // After a failure rsync goes on deleting, and sshdeck does not.
  if (status === 0) expect(outcome(box, 'remote/ours')).toEqual(outcome(box, 'remote/theirs'));
}

test('any sync ends as rsync -a does', async () => {
  const box = sandbox();
  const fs = new LocalFileSystem(box.home);
  const sync = async (options) => {
    const [from, to] = ['source', 'ours'].map((name) => ({
      fs,
      path: Buffer.from(box.path(`remote/${name}`)),
    }));
    const plan = await planSync(from, to, options, never);
    const job = new Job(fs, fs, syncJob(plan), {});
    await job.run(never, plan);
    return job.failures.length + plan.problems.length === 0;
  };
  await fc.assert(
    fc.asyncProperty(syncCase, (each) => compareWithRsync(box, each, sync)),
    { numRuns: Math.min(numRuns, 3000) },
  );
});

test('and so it does through sshd, both ways', async () => {
  const { box } = await withHost();
  const sync = (isUp) => async (_, flags) => {
    const ends = isUp ? [box.path('remote/source'), 'web:ours'] : ['web:source', box.path('remote/ours')];
    return (await box.sshdeck('sync', ...flags, ...ends)).status === 0;
  };
  await fc.assert(
    fc.asyncProperty(syncCase, fc.boolean(), (each, isUp) => compareWithRsync(box, each, sync(isUp))),
    { numRuns: 16 },
  );
});
