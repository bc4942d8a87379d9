// Moves, as the deck's Files tab makes them.
import { chmodSync, statSync, symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Job } from '../../src/files/job';
import { LocalFileSystem } from '../../src/files/local/local';
import { ResumeStore } from '../../src/files/resume/store';
import { never, sandbox } from '../support';

const modeOf = (box, name) => (statSync(box.path(name)).mode & 0o7777).toString(8);
const failuresOf = (job) => job.failures.map(({ message }) => message);

/** Moves these folders of the home into `home/target`. Between two file systems, nothing is just renamed. */
async function move(box, names, { byRenaming = false, ...services } = {}) {
  const source = new LocalFileSystem();
  const spec = {
    sources: names.map((name) => Buffer.from(box.path(`home/${name}`))),
    target: Buffer.from(box.folder('home/target')),
    placing: 'inside',
    recursive: true,
    preserve: true,
    move: true,
  };
  const job = new Job(source, byRenaming ? source : new LocalFileSystem(), spec, services);
  await job.run(never);
  return job;
}

test('a move does not overwrite what it has just moved, by way of a link to that folder', async () => {
  const box = sandbox();
  box.write('home/b/file', 'first');
  box.write('home/a/file', 'second');
  symlinkSync('b', `${box.folder('home/target')}/a`);
  const job = await move(box, ['b', 'a'], { byRenaming: true });
  expect(failuresOf(job)).toEqual([expect.stringContaining('another source')]);
  expect([box.read('home/target/b/file'), box.read('home/a/file')]).toEqual(['first', 'second']);
});

test.for([true, false])(
  'two source folders of one name are not merged (renaming: %s)',
  async (byRenaming) => {
    const box = sandbox();
    box.write('home/one/conf/key', 'secret');
    box.write('home/two/conf/other', 'public');
    chmodSync(box.path('home/one/conf'), 0o700);
    const job = await move(box, ['one/conf', 'two/conf'], { byRenaming });
    expect(failuresOf(job)).toEqual([expect.stringContaining('another source has the same name')]);
    expect([box.list('home/target/conf'), box.list('home/two/conf')]).toEqual([['key'], ['other']]);
    expect(modeOf(box, 'home/target/conf')).toBe('700');
  },
);

test.for([
  { source: '755', existing: '700', merged: '700' },
  { source: '700', existing: '755', merged: '700' },
  { source: '750', existing: '775', merged: '770' },
  { source: '755', existing: '2775', merged: '2775' },
])('a folder of mode $source that is merged into $existing gives $merged', async (modes) => {
  const box = sandbox();
  const folders = ['top', 'top/inner'];
  for (const [root, mode] of [
    ['home', modes.source],
    ['home/target', modes.existing],
  ]) {
    box.write(`${root}/top/inner/file`, root);
    for (const folder of folders) chmodSync(box.path(`${root}/${folder}`), mode);
  }
  const modesNow = () => folders.map((folder) => modeOf(box, `home/target/${folder}`));
  const beforeAnyFile = [];
  const askClash = async () => {
    beforeAnyFile.push(...modesNow());
    return { choice: 'keep-both' };
  };
  expect(failuresOf(await move(box, ['top'], { askClash }))).toEqual([]);
  expect([...beforeAnyFile, ...modesNow()]).toEqual(Array(4).fill(modes.merged));
});

test("a folder that a resumed move had made still gets its source's mode", async () => {
  const box = sandbox();
  const store = new ResumeStore(box.folder('state'));
  box.write('home/top/inner/file', 'text');
  chmodSync(box.path('home/top'), 0o2777);
  const stopping = new Error('stopped');
  const onFolder = ({ root }) => {
    if (root) throw stopping;
  };
  await expect(move(box, ['top'], { store, onFolder })).rejects.toBe(stopping);
  expect(modeOf(box, 'home/target/top')).not.toBe('2777');
  expect(failuresOf(await move(box, ['top'], { store }))).toEqual([]);
  expect(modeOf(box, 'home/target/top')).toBe('2777');
});

test('a pipe that a move leaves behind is counted as skipped', async () => {
  const box = sandbox();
  box.write('home/top/file', 'text');
  box.tool('mkfifo', box.path('home/top/pipe'));
  expect((await move(box, ['top'])).summary).toMatch(/^moved 1 file.*; 1 skipped$/);
  expect(box.list('home/top')).toEqual(['pipe']);
});
