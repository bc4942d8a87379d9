// The trash, undo, and the chores. All by keys, at 100 ms.
import { chmodSync, mkdirSync, readlinkSync, statSync, symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { smallDisk, snapshot } from '../support';
import { openFilesFarAway } from './support';

const TRASH = 'remote/.local/share/Trash';
const modeOf = (box, name) => (statSync(box.path(name)).mode & 0o777).toString(8);

async function answer(deck, question, key, outcome) {
  await deck.sees(question);
  deck.press(key);
  await deck.sees(outcome);
}

test('a deleted folder comes back by undo, and from the trash, and never over something new', async () => {
  const { box, deck } = await openFilesFarAway((box) => box.write('remote/my work/sub/notes', 'precious'));
  const before = snapshot(box.path('remote/my work'));
  deck.press('j', 'd');
  await answer(deck, /1 file and 2 folders, 8 B[\s\S]*y to the trash {2}D for good/, 'y', 'u undoes it');
  const [note] = box.list(`${TRASH}/info`);
  expect(box.read(`${TRASH}/info/${note}`)).toMatch(
    `[Trash Info]\nPath=${box.remote}/my%20work\nDeletionDate=20`,
  );
  expect([box.exists('remote/my work'), modeOf(box, TRASH)]).toEqual([false, '700']);
  box.write('remote/my work', 'something new');
  deck.press('u');
  await deck.sees('something else has that name now');
  box.tool('mv', box.path('remote/my work'), box.path('remote/other'));
  deck.press('u');
  await deck.sees(/my work\/[\s\S]*Undid the deletion of my work/);
  expect([snapshot(box.path('remote/my work')), box.list(`${TRASH}/info`)]).toEqual([before, []]);

  deck.press('a', 'd');
  await answer(deck, 'Delete 2 items', 'y', 'u undoes it');
  deck.press('T');
  await deck.sees('Trash of web');
  if (!deck.shows(/▸.*my work/)) deck.press('j');
  await answer(deck, /▸.*my work/, 'r', 'Restored');
  expect(snapshot(box.path('remote/my work'))).toEqual(before);
  deck.press('T');
  await answer(deck, 'Trash of web', 'E', 'Empty the trash of web, with its 1 item?');
  await answer(deck, 'for good', 'y', 'Deleted 1 item for good');
  expect([box.list(`${TRASH}/files`), box.list(`${TRASH}/info`)]).toEqual([[], []]);
});

test('where there is no trash, the question says that the deletion is final, and undo says why not', async () => {
  const { box, deck } = await openFilesFarAway((box) => {
    smallDisk(box, 'size=1m');
    box.write('remote/disk/file', 'x');
  });
  deck.press('j', 'Enter', 'j', 'd');
  await answer(deck, 'final, since there is no trash on that disk', 'y', 'Deleted 1 file.');
  deck.press('u');
  await deck.sees('Cannot undo the deletion of file: it was for good');
  box.write('remote/index.php', '');
  deck.press('h', 'G', 'd');
  await answer(deck, 'final, since the home may be served', 'y', 'Deleted 1 file.');
  expect([box.list('remote'), box.list('remote/disk')]).toEqual([['disk'], []]);
});

test('an overwrite shows its diff first, and it and a move are undone unless the file has changed', async () => {
  const { box, deck } = await openFilesFarAway((box) => {
    box.write('home/config', 'mine\n');
    box.write('remote/config', 'theirs\n', 0o640);
  });
  const overwrite = async (key, done) => {
    deck.press(key);
    await answer(deck, 'What is overwritten goes to the trash', 'd', /-theirs.*\n│ \+mine/);
    await answer(deck, 'Diff', 'q', 'That name is taken');
    await answer(deck, 'overwrite it', 'o', done);
    expect(box.read('remote/config')).toBe('mine\n');
  };
  deck.press('Tab', 'j');
  await overwrite('c', 'copied 1 file');
  deck.press('u');
  await deck.sees('Undid the overwriting of config');
  expect([box.read('remote/config'), modeOf(box, 'remote/config')]).toEqual(['theirs\n', '640']);
  await overwrite('m', 'moved 1 file');
  deck.press('u');
  await deck.sees('Undid the move of 1 item');
  expect([box.read('home/config'), box.read('remote/config')]).toEqual(['mine\n', 'theirs\n']);
  await deck.sees(/config .*││.*config/);
  deck.press('G');
  await overwrite('c', 'copied 1 file');
  box.append('remote/config', 'a hotfix\n');
  deck.press('u');
  await deck.sees('it has changed since; nothing was undone');
  expect(box.read('remote/config')).toBe('mine\na hotfix\n');
});

test('30 files are renamed in the editor, with the result shown first, and renamed back', async () => {
  const numbers = Array.from({ length: 30 }, (_, index) => index + 1);
  // Each takes the name that the next one gives up. The first try gives two of them one name.
  const script = `if test -e ~/tried; then seq -f 'IMG_%g' 2 31; else touch ~/tried; seq 30 | sed s/30/1/; fi >"$1"`;
  const fill = (box) => {
    for (const number of numbers) box.write(`remote/IMG_${number}`, `${number}`);
    box.env.EDITOR = box.write('editor', `#!/bin/sh\n${script}\n`, 0o755);
  };
  const { box, deck } = await openFilesFarAway(fill);
  const contents = (shift) => numbers.map((number) => Number(box.read(`remote/IMG_${number + shift}`)));
  deck.press('E');
  await answer(deck, 'Line 30: 1 is there twice', 'e', /Rename 30 items\?.*\n│ IMG_1 → IMG_2/);
  expect(contents(0)).toEqual(numbers);
  await answer(deck, 'y rename', 'y', 'Renamed 30 items');
  expect([contents(1), box.list('remote').length]).toEqual([numbers, 30]);
  deck.press('u');
  await deck.sees('Undid the renaming of 30 items');
  expect([contents(0), box.list('remote').length, box.list('tmp')]).toEqual([numbers, 30, []]);
});

test('the chores: nested folders, a new file, a copy, recursive modes, a path, and packing on the host', async () => {
  const { box, deck } = await openFilesFarAway((box) => box.write('remote/outside', 'x'));
  deck.press('n', 'app/lib/deep', 'Enter');
  await deck.sees('▸ app/');
  deck.press('N', 'app/lib/notes', 'Enter');
  await expect.poll(() => box.exists('remote/app/lib/notes')).toBe(true);
  await deck.stopsSeeing('New file');
  box.write('remote/app/run', 'x', 0o700);
  symlinkSync('../outside', box.path('remote/app/link'));
  chmodSync(box.path('remote/app/lib'), 0o2600);
  deck.press('p');
  await deck.sees('All within too');
  deck.press('C-u', '750', 'Down', 'Right', 'Enter');
  await deck.stopsSeeing('All within too');
  const names = ['app', 'app/lib/deep', 'app/lib/notes', 'app/run', 'outside'];
  expect(names.map((name) => modeOf(box, `remote/${name}`))).toEqual(['750', '750', '640', '750', '600']);
  expect(statSync(box.path('remote/app/lib')).mode & 0o7777).toBe(0o2750);
  chmodSync(box.path('remote/app/lib'), 0o750);
  box.tool('rm', box.path('remote/app/link'));
  deck.press('y');
  await deck.sees('Copied /');
  expect(deck.clipboard).toBe(box.path('remote/app'));
  deck.press('Y', 'Enter');
  await deck.sees('app (2)/');
  deck.press('z', 'Enter');
  await deck.sees(/▸ app\.tar\.gz/);
  deck.press('Z');
  await answer(deck, 'New folder', 'Enter', 'That name is taken');
  deck.press('3', 'Enter');
  await deck.sees('Unpacked into app3');
  for (const copy of ['app (2)', 'app3'])
    expect(snapshot(box.path(`remote/${copy}`))).toEqual(snapshot(box.path('remote/app')));
});

test('an overwrite through a link is undone behind the link, and after a later copy only when asked', async () => {
  const { box, deck } = await openFilesFarAway((box) => {
    box.write('home/env', 'new');
    box.write('home/wrong', 'x');
    box.write('remote/shared/env', 'old one');
    symlinkSync('shared/env', box.path('remote/env'));
  });
  deck.press('Tab', 'j', 'c');
  await answer(deck, 'That name is taken', 'o', /env {2}copied 1 file/);
  deck.press('G', 'c');
  await deck.sees(/wrong {2}copied 1 file/);
  expect(box.read('remote/shared/env')).toBe('new');
  deck.press('u');
  await answer(deck, 'Undo the overwriting of env?', 'y', 'Undid');
  expect([box.read('remote/shared/env'), readlinkSync(box.path('remote/env'))]).toEqual([
    'old one',
    'shared/env',
  ]);
});

test('undoing a sync brings back modes and empty folders, and a plan that is final says so', async () => {
  const { box, deck } = await openFilesFarAway((box) => {
    box.write('home/a/key', 'k', 0o644);
    mkdirSync(box.path('remote/a/uploads'), { recursive: true });
    box.tool('cp', '-p', box.path('home/a/key'), box.path('remote/a/key'));
    chmodSync(box.path('remote/a/key'), 0o600);
    chmodSync(box.path('remote/a'), 0o700);
  });
  const before = snapshot(box.path('remote/a'));
  deck.press('j', 'Enter', 'Tab', 'j', 'Enter', 'S');
  await deck.sees('Extra files');
  deck.press('Right', 'Enter');
  await answer(deck, 'The plan', 'y', '1 deleted');
  expect(modeOf(box, 'remote/a/key')).toBe('644');
  deck.press('u');
  await deck.sees("Undid the sync's changes to 3 items");
  expect([snapshot(box.path('remote/a')), modeOf(box, 'remote/a')]).toEqual([before, '700']);
  box.write('remote/index.html', '');
  deck.press('S');
  await answer(deck, 'Extra files', 'Enter', 'It cannot be undone, since the home may be served');
});
