// The flags that choose which files are copied, beside rsync's of the same names.
import { utimesSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { sandbox, snapshot, withHost } from '../support';
import { ROUTES, useWay } from '../support/helpers';
import { failure } from './support';

const TREE = [
  'a.txt',
  'a.log',
  'keep.log',
  '#note',
  ';note',
  'My Photos/p',
  'build/out',
  'src/build/out',
  'src/b.log',
  'café',
];
const filesIn = (box, top) =>
  Object.entries(snapshot(box.path(top)))
    .flatMap(([name, what]) => (what === 'folder' ? [] : String(Buffer.from(name, 'latin1'))))
    .sort();

describe('targets that are newer than their sources', () => {
  async function start({ way, from, to }) {
    const { box } = await withHost();
    useWay(box, way);
    const write = (path, content, time) => utimesSync(box.write(path, content), time, time);
    const times = { newer: 1.2e9, older: 1e9, 'same-time': 1.1e9 };
    for (const name of [...Object.keys(times), 'added']) write(`${from}/tree/${name}`, 'source', 1.1e9);
    for (const top of ['ours', 'theirs'])
      for (const [name, time] of Object.entries(times)) write(`${to}/${top}/${name}`, 'the target', time);
    return box;
  }

  test.for(ROUTES)('are kept by --update, as by rsync: $name', async (route) => {
    const { to, source, target } = route;
    const box = await start(route);
    expect(await box.sshdeck('sync', '--update', '--delete', source('tree'), target('ours'))).toMatchObject({
      status: 0,
      stdout: '+ added\n~ older\n~ same-time\n',
      stderr: expect.stringContaining('newer than the source: newer'),
    });
    expect((await box.run('rsync', ['-au', '--delete', source('tree/'), target('theirs')])).status).toBe(0);
    expect(box.read(`${to}/ours/newer`)).toBe('the target');
    expect(snapshot(box.path(`${to}/ours`))).toEqual(snapshot(box.path(`${to}/theirs`)));
  });

  test('are named beside the plan, whose lines stay as scripts know them, and marked in --json', async () => {
    const box = await start(ROUTES[0]);
    const { plan } = JSON.parse((await box.sshdeck('sync', '-n', '--json', 'tree', 'web:ours')).stdout);
    expect(plan.filter((step) => 'targetNewer' in step)).toEqual([
      { action: 'update', path: 'newer', kind: 'file', targetNewer: true },
    ]);
    for (const flags of [['--dry-run'], []])
      expect(await box.sshdeck('sync', ...flags, 'tree', 'web:ours')).toMatchObject({
        status: 0,
        stdout: '+ added\n~ newer\n~ older\n~ same-time\n',
        stderr: expect.stringContaining('1 file newer than the source: newer'),
      });
    expect(box.read('remote/ours/newer')).toBe('source');
  });
});

describe('--exclude-from', () => {
  const LINES = ['My Photos/', '#note', ';note', '', '+ keep.log', '*.log', '/build', 'café'];
  const LEFT = ['#note', ';note', 'a.txt', 'keep.log', 'src/build/out'];
  function start() {
    const box = sandbox();
    for (const name of TREE) box.write(`home/tree/${name}`, name);
    return box;
  }

  test.for([
    ['plain lines', LINES.join('\n')],
    ['CRLF', `${LINES.join('\r\n')}\r\n`],
  ])('reads %s and comments as rsync does', async ([, text]) => {
    const box = start();
    box.write('home/rules', text);
    expect(await box.sshdeck('sync', '--exclude-from', 'rules', 'tree', 'ours')).toMatchObject({ status: 0 });
    box.tool('rsync', '-a', '--exclude-from', 'rules', 'tree/', 'theirs');
    expect([filesIn(box, 'home/ours'), filesIn(box, 'home/theirs')]).toEqual([LEFT, LEFT]);
  });

  test('does not take a byte order mark for part of the first pattern', async () => {
    const box = start();
    box.write('home/rules', `\ufeff${LINES.join('\r\n')}`);
    expect(await box.sshdeck('sync', '--exclude-from', 'rules', 'tree', 'ours')).toMatchObject({ status: 0 });
    expect(filesIn(box, 'home/ours')).toEqual(LEFT);
  });

  test('reads stdin for -, in its place among the other patterns', async () => {
    const box = start();
    const flags = [
      '--exclude',
      '+ a.log',
      '--exclude-from',
      '-',
      '--exclude',
      'keep.log',
      '--exclude',
      'a.txt',
    ];
    const input = LINES.join('\n');
    const ours = await box.launch(['sync', ...flags, 'tree', 'ours'], { input }).ended;
    expect(ours, ours.stderr).toMatchObject({ status: 0 });
    await box.run('rsync', ['-a', ...flags, 'tree/', 'theirs'], { input });
    const left = ['#note', ';note', 'a.log', 'keep.log', 'src/build/out'];
    expect([filesIn(box, 'home/ours'), filesIn(box, 'home/theirs')]).toEqual([left, left]);
  });

  test('warns of a pattern that starts outside the source, unless the source has a folder of its own name', async () => {
    const box = start();
    const sync = async (pattern) =>
      (await box.sshdeck('sync', '-n', '--exclude', pattern, './tree/', 'ours')).stderr;
    for (const pattern of [
      'tree/a.log',
      '/tree/a.log',
      './tree/a.log',
      'home/tree/a.log',
      './a.log',
      box.path('home/tree/a.log'),
    ])
      expect(await sync(pattern)).toContain(`in place of "${pattern}" you may want "/a.log"`);
    for (const pattern of ['tree/', '/a.log']) expect(await sync(pattern)).not.toContain('you may want');
    box.folder('home/tree/tree');
    expect(await sync('tree/a.log')).not.toContain('you may want');
  });

  test('warns of a space at the end of a line, which keeps its pattern from matching', async () => {
    const box = start();
    box.write('home/rules', '*.log \n');
    expect(await box.sshdeck('sync', '--dry-run', '--exclude-from', 'rules', 'tree', 'ours')).toMatchObject({
      stdout: expect.stringContaining('+ a.log'),
      stderr: expect.stringContaining('"*.log " ends with a space'),
    });
  });

  test('stops before anything is copied if the file is missing', async () => {
    const box = start();
    expect(await box.sshdeck('sync', '--exclude-from', 'rules', 'tree', 'ours')).toMatchObject(
      failure('rules: no such file'),
    );
    expect(box.exists('home/ours')).toBe(false);
  });
});

// A pattern starts at the folder that was named, as it does for sync, and for rsync with a slash after the name.
test.for(ROUTES)('$copy leaves out what --exclude and --exclude-from name: $name', async (route) => {
  const { way, copy, from, to, source, target } = route;
  const { box } = await withHost();
  useWay(box, way);
  for (const name of TREE) box.write(`${from}/tree/${name}`, name);
  box.write(`${from}/named.log`, 'named, and excluded');
  box.write('home/rules', '/build/\n');
  box.folder(`${to}/ours`);
  const flags = ['-r', '--exclude', '+ keep.log', '--exclude', '*.log', '--exclude-from', 'rules'];
  expect(
    await box.sshdeck(copy, ...flags, source('tree'), source('named.log'), target('ours')),
  ).toMatchObject({
    status: 0,
    stderr: expect.stringContaining('named.log: it is excluded'),
  });
  expect((await box.run('rsync', [...flags, source('tree/'), target('theirs')])).status).toBe(0);
  expect(box.list(`${to}/ours`)).toEqual(['tree']);
  expect(filesIn(box, `${to}/ours/tree`)).toEqual(expect.arrayContaining(['keep.log', 'src/build/out']));
  expect(snapshot(box.path(`${to}/ours/tree`))).toEqual(snapshot(box.path(`${to}/theirs`)));
});

test.for(['/.env', 'site/.env', '/site/.env'])('put -r site leaves site/.env out for %s', async (pattern) => {
  const { box } = await withHost();
  for (const name of ['.env', 'index.html', 'docs/.env']) box.write(`home/site/${name}`, name);
  expect((await box.sshdeck('put', '-r', '--exclude', pattern, 'site', 'web:')).status).toBe(0);
  expect(filesIn(box, 'remote/site')).toEqual(['docs/.env', 'index.html']);
});

test('a dry run fails, as the real one will, if a folder that holds something excluded is in the way', async () => {
  const box = sandbox();
  box.write('home/tree/d', 'a file');
  box.write('home/ours/d/keep.env', 'secret');
  for (const flags of [['--dry-run'], []])
    expect(
      await box.sshdeck('sync', ...flags, '--delete', '--exclude', '*.env', 'tree', 'ours'),
    ).toMatchObject(failure('ours/d: it is a folder'));
});
