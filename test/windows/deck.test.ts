import { expect, test } from 'vitest';
import { PREFIX } from '../e2e/support';
import { until } from '../support';
import { followTour } from '../support/tour';
import { onD, withWindows, withWindowsAndHost } from './support';

const WIDE = { columns: 120, rows: 24 };

test('a shell opens, and the local side goes up as far as the drives', async () => {
  const { box, windows } = await withWindowsAndHost();
  box.write('remote/.bash_profile', "PS1='far$ '\n");
  box.write('remote/what?', 'x');
  const deck = await windows.openDeck(['web'], WIDE);
  await deck.sees('far$');
  deck.enter('echo o$((1 + 1))');
  await deck.sees('o2');
  deck.press(PREFIX, 'f');
  await deck.sees(/local {2}~[\s\S]*what\?/);
  deck.press('Tab', 'BSpace');
  await deck.sees(`local  ${onD(box.root)} `);
  deck.press('BSpace', 'BSpace');
  await deck.sees(/C:\/[\s\S]*D:\//);
  deck.pick('C:');
  deck.press('Enter');
  await deck.sees(/local {2}C:\\ [\s\S]*windows\//);
  deck.press('C-z');
  await deck.sees('suspending does not work on Windows');
});

test('files are copied both ways, and one is edited with the editor', async () => {
  const { box, windows } = await withWindowsAndHost();
  box.write('home/mine & yours.txt', 'mine');
  box.write('remote/con', 'old\n', 0o640);
  box.write('remote/theirs', 'theirs');
  windows.variables.EDITOR = windows.script(
    'editor',
    "require('fs').appendFileSync(process.argv[2], 'edited\\n')",
  );
  const deck = await windows.openDeck([], WIDE);
  deck.press('f');
  await deck.sees(/free.*free/);
  deck.pick('theirs');
  deck.press('c');
  await until(
    () => box.exists('home/theirs'),
    () => deck.screen,
  );
  deck.pick('con');
  deck.press('e');
  await deck.sees('Saved web:');
  deck.press('Tab');
  deck.pick('mine');
  deck.press('e');
  await until(
    () => box.read('home/mine & yours.txt') !== 'mine',
    () => deck.screen,
  );
  await deck.sees('11 B');
  deck.press('c');
  await until(
    () => box.exists('remote/mine & yours.txt'),
    () => deck.screen,
  );
  expect([box.read('remote/con'), box.read('remote/mine & yours.txt')]).toEqual([
    'old\nedited\n',
    'mineedited\n',
  ]);
});

test('a name can change its case alone, and a missing editor is named', async () => {
  const { box, windows } = await withWindowsAndHost();
  box.write('home/aa.txt', 'kept');
  windows.variables.EDITOR = 'no-such-editor';
  const deck = await windows.openDeck([], WIDE);
  deck.press('f');
  await deck.sees(/free.*free/);
  deck.press('Tab');
  deck.pick('aa');
  deck.press('r', 'C-u', 'AA.txt', 'Enter');
  await expect.poll(() => box.list('home')).toContain('AA.txt');
  await deck.sees(/AA.txt +-rw/);
  deck.press('e');
  await deck.sees('not found; set EDITOR');
  expect(box.read('home/AA.txt')).toBe('kept');
});

test('the tour can be followed, but for the shell, the trash and the ports', async () => {
  const { box, windows } = withWindows();
  const deck = await windows.openDeck(['demo']);
  await deck.sees('demo@');
  deck.press('f');
  await deck.sees(/todo.txt[\s\S]*README.txt|README.txt[\s\S]*todo.txt/);
  await followTour(
    deck,
    (title) => !['A shell', 'Look first, and take it back', 'Forward a port'].includes(title),
  );
  deck.press('4', 'Enter');
  await deck.sees(/web .*up|up .*web/);
  deck.press('q');
  await until(() => deck.shows('Quit?') || !deck.shows('1 Hosts'));
  deck.press('y');
  expect([(await deck.ended).status, box.list('tmp')]).toEqual([0, []]);
});
