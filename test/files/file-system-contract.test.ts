// What the engine relies on in every file system. The same cases run against each of them.
import { chmodSync, lstatSync, realpathSync, statSync, symlinkSync, utimesSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { commit, commitOne } from '../../src/files/commit/commit';
import { MANY_FILES } from '../../src/files/helper/helper';
import { LocalFileSystem } from '../../src/files/local/local';
import { listByRequests, look } from '../../src/files/look/look';
import { filesOver } from '../../src/files/remote/over-ssh';
import { MIB, need, noise, poolFor, sandbox, snapshot, withHost } from '../support';
import { startProftpd } from '../support/other-servers';
import { replacing, withShell } from '../support/server-tools';

async function connect(box, helpers) {
  const fs = filesOver(poolFor(box).hold({ host: 'web' }), { helpers });
  box.cleanups.push(() => fs.close());
  await fs.connect();
  return { box, fs };
}

/** Once it runs, the helper gets even the smallest batch. Were it absent, these cases would only repeat SFTP's. */
async function withHelper(box) {
  const { fs } = await connect(box, true);
  expect(await fs.helper.look([Buffer.from(box.remote)])).toMatchObject({ state: 'done' });
  expect(await fs.helper.mutations.commit([])).toMatchObject({ state: 'done' });
  expect(fs.helper.isWorthAsking(1)).toBe(true);
  return { box, fs };
}

const SYSTEMS = {
  async 'this machine'() {
    const box = sandbox();
    return { box, fs: new LocalFileSystem(box.home) };
  },
  'OpenSSH by SFTP alone': async () => connect((await withHost()).box, false),
  'OpenSSH with the helper': async () => withHelper((await withHost()).box),
  async 'the helper under Python 3.6'() {
    const python = need('python3.6');
    const { box } = await withShell((box) =>
      replacing(box, 'python3', `: >${box.path('ran')}; exec ${python} "$@"`),
    );
    const opened = await withHelper(box);
    expect(box.exists('ran')).toBe(true);
    return opened;
  },
  async ProFTPD() {
    const box = sandbox();
    await startProftpd(box);
    return connect(box, true);
  },
};

const states = (results) => results.map(({ state }) => state);

describe.for(Object.keys(SYSTEMS))('%s', (system) => {
  /** A folder with `file`, `folder/inner`, a link to each, and a link to nothing. */
  async function open() {
    const { box, fs } = await SYSTEMS[system]();
    const top = box.folder('remote/top');
    const write = (name, content, mode = 0o640) => {
      utimesSync(box.write(`${top}/${name}`, content, mode), 1e9, 1e9);
      return at(name);
    };
    const at = (name) => Buffer.from(`${top}/${name}`);
    write('file', 'content');
    write('folder/inner', 'inner');
    for (const name of ['file', 'folder', 'nothing']) symlinkSync(name, at(`to-${name}`));
    const stage = async (name, content) => {
      const path = at(`.${name}.staged`);
      return { path, stats: await fs.createWhole({ path, data: Buffer.from(content), mode: 0o600 }) };
    };
    const read = (name) => box.read(`${top}/${name}`);
    return { box, fs, top, at, write, read, stage, before: snapshot(top) };
  }

  test('a look gives present, absent or unknown, and follows no link at the end', async () => {
    const { fs, at, write } = await open();
    write('closed/secret', 'secret');
    chmodSync(at('closed'), 0);
    const kind = (kind) => ({ state: 'present', stats: { kind } });
    const expected = {
      file: {
        state: 'present',
        stats: { kind: 'file', size: 7, mode: 0o100640, mtime: 1e9, uid: process.getuid() },
      },
      folder: kind('folder'),
      'to-file': kind('link'),
      'to-folder': kind('link'),
      'to-nothing': kind('link'),
      'to-folder/inner': kind('file'),
      nothing: { state: 'absent' },
      'nothing/deeper': { state: 'absent' },
      // ProFTPD gives no cause for this one.
      'file/deeper': { state: expect.stringMatching(/absent|unknown/) },
      'closed/secret': { state: 'unknown' },
      'closed/nothing': { state: 'unknown' },
    };
    const looks = await look(fs, Object.keys(expected).map(at));
    expect(
      Object.fromEntries(Object.keys(expected).map((name, index) => [name, looks[index]])),
    ).toMatchObject(expected);
    expect(await fs.stat(at('to-file'))).toMatchObject({ kind: 'file', size: 7 });
    await expect(fs.stat(at('to-nothing'))).rejects.toMatchObject({ code: 'ENOENT' });
  });

  test('a listing has every name once, as it is, and a folder that cannot be read is not an empty one', async () => {
    const { fs, top, at, write } = await open();
    const names = [
      'a b',
      '-n',
      "it's",
      '.hidden',
      'café',
      ...Array.from({ length: 300 }, (_, index) => `f${index}`),
    ];
    for (const name of names) write(`many/${name}`, name);
    write('closed/secret', 'secret');
    chmodSync(at('closed'), 0);
    const listers = [(folder) => listByRequests(fs, folder)];
    if (fs.helper?.isWorthAsking(1))
      listers.push(async (folder) =>
        (await fs.helper.list([folder], [])).value.get(folder.toString('latin1')),
      );
    for (const list of listers) {
      const sizes = [...(await list(at('many'))).entries].map(([key, { size }]) => [
        String(Buffer.from(key, 'latin1')),
        size,
      ]);
      expect(sizes.sort()).toEqual(names.map((name) => [name, Buffer.byteLength(name)]).sort());
      const { entries, unknown } = await list(Buffer.from(top));
      const kinds = ['file', 'folder', 'to-file', 'to-folder', 'to-nothing'].map(
        (name) => entries.get(name)?.kind,
      );
      expect([kinds, unknown]).toEqual([['file', 'folder', 'link', 'link', 'link'], []]);
      expect(states([await list(at('closed')), await list(at('nothing'))])).toEqual(['unknown', 'unknown']);
    }
  });

  test('files are made only under free names, and read and written at any offset', async () => {
    const { fs, at, read } = await open();
    const data = noise(MIB / 64);
    const file = await fs.open(at('new'), { access: 'create', mode: 0o600 });
    await file.write(0, [data.subarray(0, 100), data.subarray(100)]);
    await file.write(10, [Buffer.from('patch')]);
    await file.close();
    data.write('patch', 10);
    const stats = await fs.lstat(at('new'));
    expect(stats).toMatchObject({ size: data.length, mode: 0o100600 });
    expect((await fs.readWhole(at('new'), stats)).equals(data)).toBe(true);
    expect(await fs.readWhole(at('new'), { ...stats, size: 100 })).toBeUndefined();

    const reader = await fs.open(at('new'), { access: 'read' });
    expect(String(Buffer.concat(await reader.read(10, 5)))).toBe('patch');
    expect(Buffer.concat(await reader.read(data.length, 5))).toHaveLength(0);
    await reader.close();

    await expect(fs.open(at('file'), { access: 'create' })).rejects.toThrow('top/file');
    await expect(fs.createWhole({ path: at('file'), data, mode: 0o600 })).rejects.toThrow('top/file');
    expect(read('file')).toBe('content');
  });

  test('a link is made and read, and is replaced or removed without what it leads to', async () => {
    const { fs, top, at, stage, before } = await open();
    await fs.link('symbolic', Buffer.from('folder/inner'), at('made'));
    expect(realpathSync(at('made'))).toBe(`${top}/folder/inner`);
    const spellings = ['folder/inner', ...(fs.mayRespellLinks ? [`${top}/folder/inner`] : [])];
    expect(spellings).toContain(String(await fs.readlink(at('made'))));
    const placing = async (name) => ({
      kind: 'place',
      path: at(name),
      expected: await fs.lstat(at(name)),
      staged: await stage(name, 'content'),
    });
    const outcomes = await commit(fs, [
      await placing('to-file'),
      await placing('to-nothing'),
      { kind: 'remove', path: at('to-folder'), expected: await fs.lstat(at('to-folder')) },
      { kind: 'remove', path: at('made'), expected: 'anything' },
    ]);
    expect(states(outcomes)).toEqual(['done', 'done', 'done', 'done']);
    const { 'to-folder': _, ...rest } = before;
    expect(snapshot(top)).toEqual({ ...rest, 'to-file': before.file, 'to-nothing': before.file });
    expect(statSync(at('file')).mtimeMs).toBe(1e12);
  });

  test('a rename replaces a file and no folder, and a removal takes no folder that holds something', async () => {
    const { fs, top, at, write, read } = await open();
    await fs.mutations.rename(write('next', 'next'), at('file'));
    expect([read('file'), Object.keys(snapshot(top))]).toEqual([
      'next',
      expect.not.arrayContaining(['next']),
    ]);
    const before = snapshot(top);
    await expect(fs.mutations.rename(at('file'), at('folder'))).rejects.toThrow('top/folder');
    const removal = (name, isFolder) =>
      commitOne(fs, { kind: 'remove', path: at(name), expected: 'anything', isFolder });
    expect(states([await removal('folder', true), await removal('nothing', false)])).toEqual([
      'failed',
      'done',
    ]);
    expect(snapshot(top)).toEqual(before);
    expect(states([await removal('folder/inner', false), await removal('folder', true)])).toEqual([
      'done',
      'done',
    ]);
    expect(lstatSync(at('folder'), { throwIfNoEntry: false })).toBeUndefined();
  });

  test('a batch gives each operation its own outcome, and is safe to run twice', async () => {
    const { fs, top, at, write, read, stage } = await open();
    const attributes = { mode: 0o604, atime: 1_500_000_000, mtime: 1_500_000_000 };
    const seen = (name) => fs.lstat(write(name, 'old'));
    const place = async (name, expected) => ({
      kind: 'place',
      path: at(name),
      expected,
      staged: await stage(name, 'new'),
      attributes,
      replaces: expected !== 'nothing',
    });
    const fresh = Array.from({ length: MANY_FILES }, (_, index) => `fresh${index}`);
    const cases = [
      ...(await Promise.all(fresh.map(async (name) => [await place(name, 'nothing'), 'done', 'gone']))),
      [await place('replaced', await seen('replaced')), 'done', 'gone'],
      [await place('edited', await seen('edited')), 'changed', 'changed'],
      [await place('file', 'nothing'), 'changed', 'changed'],
      [{ kind: 'remove', path: at('removed'), expected: await seen('removed') }, 'done', 'done'],
      [{ kind: 'remove', path: at('saved'), expected: await seen('saved') }, 'changed', 'changed'],
      [
        { kind: 'update', path: at('updated'), expected: await seen('updated'), attributes },
        'done',
        'changed',
      ],
      [
        { kind: 'update', path: at('nothing'), expected: await seen('like'), attributes },
        'changed',
        'changed',
      ],
      [{ kind: 'make folder', path: at('made'), mode: 0o750 }, 'done', 'changed'],
      [{ kind: 'make folder', path: at('to-folder'), mode: 0o750 }, 'changed', 'changed'],
      [{ kind: 'make folder', path: at('absent/deeper'), mode: 0o750 }, 'failed', 'failed'],
    ];
    for (const name of ['edited', 'saved']) write(name, 'changed meanwhile');
    const operations = cases.map(([operation]) => operation);
    expect(states(await commit(fs, operations))).toEqual(cases.map(([, first]) => first));
    expect(['replaced', 'edited', 'file', 'saved', 'updated'].map(read)).toEqual([
      'new',
      'changed meanwhile',
      'content',
      'changed meanwhile',
      'old',
    ]);
    for (const name of [...fresh, 'replaced', 'updated'])
      expect(statSync(at(name))).toMatchObject({ mode: 0o100604, mtimeMs: 1.5e12, size: 3 });
    expect(statSync(at('made')).mode).toBe(0o40750);
    const after = snapshot(top, true);
    expect(after).not.toHaveProperty('removed');
    expect(states(await commit(fs, operations))).toEqual(cases.map(([, , second]) => second));
    expect(snapshot(top, true)).toEqual(after);
  });
});
