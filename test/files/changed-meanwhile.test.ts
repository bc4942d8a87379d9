// A choice to write holds for the target as it was seen, and not for what someone else has put there since.
import { rmSync, writeFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { LinkError } from '../../src/base/errors';
import { Job } from '../../src/files/job';
import { LocalFileSystem } from '../../src/files/local/local';
import { WatchedEdit } from '../../src/files/watched-edit';
import { WorkingCopy } from '../../src/files/working-copy';
import { MIB, never, noise, sandbox } from '../support';
import { faultyServer } from '../support/faulty-sftp';

const THEIRS = "someone else's work";
const CONFLICT = { conflict: expect.anything() };

/** A server on which `path` is written by someone else at the first write that it is sent. */
function serverWithColleague(box, path) {
  let isDone = false;
  return faultyServer(box.remote, (request) => {
    if (request !== 'write' || isDone) return;
    isDone = true;
    box.write(path, THEIRS);
  });
}

async function edited(box, server, data) {
  box.write('remote/file', 'base');
  const remote = { fs: server, path: Buffer.from('/file') };
  const edit = new WatchedEdit(await WorkingCopy.fetch(remote, new LocalFileSystem(), never));
  edit.stop();
  onTestFinished(() => edit.working.discard());
  writeFileSync(edit.working.path, data);
  return edit;
}

describe.each([100, MIB])('a file of %i bytes', (size) => {
  test('is not saved over a change that is made while it is being sent', async () => {
    const box = sandbox();
    const edit = await edited(box, serverWithColleague(box, 'remote/file'), noise(size));
    const outcome = await edit.save(never);
    expect([outcome, box.read('remote/file'), box.list('remote')]).toEqual([CONFLICT, THEIRS, ['file']]);
    expect(await edit.save(never, outcome.conflict)).toBe('saved');
  });

  test('overwrites only the version that the user was asked about, whatever a later save has seen', async () => {
    const box = sandbox();
    const edit = await edited(box, faultyServer(box.remote), noise(size));
    box.write('remote/file', THEIRS);
    const { conflict } = await edit.save(never);
    box.write('remote/file', 'a third version');
    expect(await edit.save(never)).toEqual(CONFLICT);
    expect([await edit.save(never, conflict), box.read('remote/file')]).toEqual([
      CONFLICT,
      'a third version',
    ]);
  });

  test.for([
    ['is not saved over a change that is made while the link is down', CONFLICT],
    ['is saved if only the answer to its rename is lost', 'saved'],
  ])('%s', async ([, outcome]) => {
    const box = sandbox();
    const server = faultyServer(box.remote);
    const edit = await edited(box, server, 'x'.repeat(size));
    const { mutations } = server;
    const { rename } = mutations;
    mutations.rename = async (...paths) => {
      mutations.rename = rename;
      if (outcome === 'saved') await mutations.rename(...paths);
      else box.write('remote/file', THEIRS);
      throw new LinkError('the link was cut');
    };
    expect([await edit.save(never), box.read('remote/file') === THEIRS, box.list('remote')]).toEqual([
      outcome,
      outcome === CONFLICT,
      ['file'],
    ]);
  });

  test('does not replace one that has appeared in a folder which its copy made', async () => {
    const box = sandbox();
    box.write('home/folder/file', noise(size));
    const sources = [Buffer.from(box.path('home/folder'))];
    const spec = { sources, target: Buffer.from('/'), placing: 'inside', recursive: true, clash: 'skip' };
    const server = faultyServer(box.remote, (request) => {
      const isFilling = box.list('remote/folder').some((name) => name.startsWith('.file.'));
      if (request === 'write' && isFilling) box.write('remote/folder/file', THEIRS);
    });
    await new Job(new LocalFileSystem(), server, spec, {}).run(never);
    expect([box.read('remote/folder/file'), box.list('remote/folder')]).toEqual([THEIRS, ['file']]);
  });
});

test('a save that is made while a newer version is being fetched is kept', async () => {
  const box = sandbox();
  let onRead = () => {};
  const edit = await edited(
    box,
    faultyServer(box.remote, (request) => void (request === 'read' && onRead())),
    'base',
  );
  box.write('remote/file', THEIRS);
  onRead = () => writeFileSync(edit.working.path, 'my save');
  await edit.refresh(never);
  expect([box.read(edit.working.path), await edit.save(never)]).toEqual(['my save', CONFLICT]);
});

test('an earlier backup outlives a second copy of the same content, though its partial file vanishes', async () => {
  const box = sandbox();
  for (const name of ['home/file', 'remote/file']) box.write(name, 'the same');
  box.write('remote/old/file', 'the only copy');
  let hasVanished = false;
  const server = faultyServer(box.remote, (request) => {
    const partial = box.list('remote').find((name) => name.startsWith('.file.'));
    if (request !== 'open' || !partial || hasVanished) return;
    hasVanished = true;
    rmSync(box.path(`remote/${partial}`));
  });
  const sources = [Buffer.from(box.path('home/file'))];
  const spec = { sources, target: Buffer.from('/'), placing: 'inside', clash: 'overwrite' };
  await new Job(new LocalFileSystem(), server, { ...spec, backupDir: Buffer.from('old') }, {}).run(never);
  expect([hasVanished, box.read('remote/old/file')]).toEqual([true, 'the only copy']);
});
