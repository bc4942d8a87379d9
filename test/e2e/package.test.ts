import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { keyPage } from '../../scripts/key-page';
import * as keywords from '../../src/ssh/config/keywords';
import { OPTION_NAMES } from '../../src/ssh/config/options';
import { sandbox, Terminal } from '../support';
import { pack } from '../support/package';

test('the packed files, with nothing beside them, run the demo', async () => {
  const box = sandbox();
  box.tool('tar', '-xf', pack(box.path('copy')), '-C', box.root);
  const terminal = new Terminal(box);
  terminal.enter(`${process.execPath} ${box.path('package/bin/sshdeck.js')} demo`);
  await terminal.sees('demo@');
  terminal.press('f');
  await terminal.sees('backup.img');
  terminal.press('!');
  await terminal.sees('needs the optional package');
  expect(box.list('package/docs')).toEqual(readdirSync('docs').sort());
});

test('each bundled package has its licence, with the holder and the terms', () => {
  const notices = readFileSync('dist/THIRD-PARTY-LICENSES', 'utf8').split(/^(?=\S+ \d+\.\d+\.\d+ \(.*\)$)/m);
  expect(notices.map((notice) => notice.split(' ')[0])).toEqual(
    expect.arrayContaining(['ink', 'ssh2', 'yoga-layout', '@xterm/headless']),
  );
  const isWhole = (notice) =>
    /copyright|public domain/i.test(notice) && /warrant/i.test(notice) && !notice.includes('(undefined)');
  expect(notices.filter((notice) => !isWhole(notice))).toEqual([]);
});

test('nothing that is installed with the package has an install script', () => {
  const { packages } = JSON.parse(readFileSync('package-lock.json', 'utf8'));
  const installed = Object.entries(packages).filter(([name, { dev }]) => name && !dev);
  expect([installed.length > 0, installed.filter(([, { hasInstallScript }]) => hasInstallScript)]).toEqual([
    true,
    [],
  ]);
});

test('the manifest, the launcher and the README ask for the same Node', async () => {
  const box = sandbox();
  const [least] = JSON.parse(readFileSync('package.json', 'utf8')).engines.node.match(/\d+\.\d+/);
  const statusOn = async (version) => {
    const preload = box.write(
      'version.cjs',
      `Object.defineProperty(process.versions, 'node', { value: '${version}' });`,
    );
    return (await box.launch(['--version'], { env: { NODE_OPTIONS: `--require ${preload}` } }).ended).status;
  };
  const before = least.replace(/\d+$/, (minor) => minor - 1);
  expect([await statusOn(`${before}.9`), await statusOn(`${least}.0`), await statusOn('22.0.0')]).toEqual([
    1, 0, 0,
  ]);
  expect(readFileSync('README.md', 'utf8')).toContain(`Node ${least} or newer`);
});

test('the page of keys is up to date', () => {
  expect(readFileSync('docs/keys.md', 'utf8')).toBe(keyPage());
});

test('the page of options has each option under the right heading', () => {
  const [honoured, handed, without] = readFileSync('docs/ssh-options.md', 'utf8')
    .toLowerCase()
    .split('\n## ')
    .slice(1);
  const missing = (section, names) => names.filter((name) => !section.includes(`\`${name.toLowerCase()}\``));
  const { HANDED_TO_OPENSSH, READ_BY_OPENSSH, WITHOUT_EFFECT } = keywords;
  expect([
    missing(honoured, OPTION_NAMES),
    missing(handed, [...HANDED_TO_OPENSSH, ...READ_BY_OPENSSH]),
    missing(without, WITHOUT_EFFECT),
  ]).toEqual([[], [], []]);
});

test('the README links to every page', () => {
  const readme = readFileSync('README.md', 'utf8');
  expect(readdirSync('docs').filter((page) => !readme.includes(`(docs/${page})`))).toEqual([]);
});

test('the check of the import rules keeps panes and views apart, even for types', async () => {
  const box = sandbox();
  box.write('src/ui/a/view.tsx', "import type { A } from './pane';\n");
  box.write(
    'src/ui/a/pane.ts',
    "import type { Props } from './view';\nimport type { ReactNode } from 'react';\n",
  );
  const { status, stderr } = await box.run(process.execPath, [
    `${process.cwd()}/scripts/check-imports.js`,
    box.path('src'),
  ]);
  expect([status, stderr.trim().split('\n').length]).toEqual([1, 3]);
});

test("a bug's stack trace names its function, and on request its line in the source", async () => {
  const box = sandbox();
  const probe = box.write('probe.cjs', "JSON.stringify = () => { throw new Error('planted'); };");
  const trace = async (flag) =>
    (await box.launch(['hosts', '--json'], { env: { NODE_OPTIONS: `--require ${probe} ${flag}` } }).ended)
      .stderr;
  expect(await trace('')).toMatch(/planted[\s\S]*at (\S+\.)?printableJson /);
  expect(await trace('--enable-source-maps')).toMatch(/src\/base\/text\.ts:\d+/);
});

test.for([
  ['files/stage/a.ts', 'await fs.mutations.rename(from, to);', 'only files/commit may'],
  ['files/sync/a.ts', 'const { mutations } = fs;', 'only files/commit may'],
  ['ui/a.ts', 'await file.setAttributes({ size: 0 });', 'only files/commit may'],
  ['files/look/a.ts', "import { commit } from '../commit/commit';", 'look may not run the code of commit'],
  ['files/stage/a.ts', "import { rm } from 'node:fs/promises';", 'only through a FileSystem'],
  ['files/transfer/a.ts', "import { joinPath } from '../../base/byte-path';", 'its own file system'],
  ['ui/a.ts', "if (process.platform === 'win32') return;", 'belongs in system/'],
  ['ssh/a.ts', "import { isMac } from '../system/platform';", 'belongs in system/'],
  ['ssh/a.ts', "spawn('/bin/sh', []);", 'belongs in system/'],
])('the check of the import rules refuses, in %s, `%s`', async ([file, line, why]) => {
  const box = sandbox();
  box.write(`src/${file}`, `${line}\n`);
  const { status, stderr } = await box.run(process.execPath, [
    `${process.cwd()}/scripts/check-imports.js`,
    box.path('src'),
  ]);
  expect([status, stderr]).toEqual([1, expect.stringContaining(why)]);
});

test('the check of the import rules catches each kind of fault', async () => {
  const box = sandbox();
  box.write('src/base/up.ts', "import { a } from '../ui/deck';\n");
  box.write('src/files/library.ts', "import ssh2 from 'ssh2';\nconst ink = await import('ink');\n");
  const { status, stderr } = await box.run(process.execPath, [
    `${process.cwd()}/scripts/check-imports.js`,
    box.path('src'),
  ]);
  expect([status, stderr.trim().split('\n').length]).toEqual([1, 3]);
});
