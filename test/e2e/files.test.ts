import { existsSync, readlinkSync, statSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { MIB, openDeck, snapshot, startSshd, until, withHost, withRelayedHost, writeNoise } from '../support';

async function openFiles(box, env = {}) {
  const deck = await openDeck(box, [], { env });
  deck.press('f');
  await deck.sees(/╭ web +\/.*remote[\s\S]*free ╯╰.*free/);
  return deck;
}

test('a name with odd bytes is shown safely, and copied, renamed and deleted as it is', async () => {
  const { box } = await withHost();
  const odd = Buffer.concat([Buffer.from('odd\n\x1b[31m*'), Buffer.of(0xff)]);
  const at = (folder) => Buffer.concat([Buffer.from(`${folder}/`), odd]);
  writeFileSync(at(box.remote), 'content');
  const deck = await openFiles(box);
  await deck.sees(String.raw`odd\n\x1b[31m*\xff`);
  deck.press('j', 'c');
  await deck.sees(/odd.*odd[\s\S]*copied 1 file/);
  expect(existsSync(at(box.home))).toBe(true);
  deck.press('r', 'C-u', 'plain', 'Enter');
  await deck.sees('▸ plain');
  expect(box.list('remote')).toEqual(['plain']);
  deck.press('Tab', 'j', 'd');
  await deck.sees('That is 1 file, 7 B');
  deck.press('y');
  await deck.sees('Deleted 1 file');
  expect(existsSync(at(box.home))).toBe(false);
});

test('links are entered or shown as broken, and deleting a folder counts it and follows none', async () => {
  const { box } = await withHost();
  box.write('remote/real/inside', 'x');
  box.write('remote/doomed/sub/file', 'x');
  for (const [target, name] of [
    ['real', 'to-folder'],
    ['nothing', 'to-nothing'],
    ['..', 'doomed/parent'],
  ])
    symlinkSync(target, box.path(`remote/${name}`));
  const deck = await openFiles(box);
  await deck.sees(/to-folder@\/[\s\S]*to-nothing@ → nothing +broken/);
  deck.pick('to-f');
  deck.press('Enter');
  await deck.sees('inside');
  deck.press('h');
  await deck.sees(/▸ to-folder/);
  deck.pick('doomed');
  deck.press('d');
  await deck.sees('2 files and 2 folders');
  deck.press('D');
  await deck.sees('Deleted');
  expect(Object.keys(snapshot(box.remote))).toEqual(['real', 'real/inside', 'to-folder', 'to-nothing']);
});

test('folders are made, sorted, completed and bookmarked; files are linked, chmodded and previewed', async () => {
  const { box } = await withHost();
  box.write('remote/projects/file10', 'a longer\ttext');
  box.write('remote/projects/file9', Buffer.of(0, 1, 2, 65));
  box.write('remote/projects/.secret', '');
  const deck = await openFiles(box);
  deck.press('g', 'pro', 'Tab');
  await deck.sees('Path  projects/');
  deck.press('Enter');
  await deck.sees(/file9[\s\S]*file10[\s\S]*2 items/);
  deck.press('.', 's', 'largest', 'Enter');
  await deck.sees(/file10[\s\S]*file9[\s\S]*\.secret/);
  deck.press('Home', 'j', 'Enter');
  await deck.sees('a longer        text');
  deck.press('Escape', 'j', 'v');
  await deck.sees(/00000000 00 01 02 41 +\.\.\.A/);
  deck.press('Escape', 'p');
  await deck.sees('Mode  600');
  deck.press('C-u', '750', 'Enter');
  await until(() => (statSync(box.path('remote/projects/file9')).mode & 0o777) === 0o750);
  await deck.stopsSeeing('Mode');
  deck.press('L', 'alias', 'Enter');
  await deck.sees('▸ alias@');
  expect(readlinkSync(box.path('remote/projects/alias'))).toBe('file9');
  deck.press('n', 'file9', 'Enter');
  await deck.sees('That name is taken');
  deck.press('x', 'Enter');
  await deck.sees('▸ file9x/');
  deck.press('B', 'Tab', 'b', 'Enter');
  await deck.sees(/file9x\/.*file9x\//);
  expect(box.read('home/.config/sshdeck/config.toml')).toContain(`web:${box.remote}/projects`);
});

test('each answer to a name clash does what it says', async () => {
  const { box } = await withHost();
  const answers = { 'a.txt': 'o', 'b.txt': 's', 'c.txt': 'n', 'd.txt': 'b', 'e.txt': 'r' };
  for (const name of [...Object.keys(answers), 'many/x', 'many/y']) {
    utimesSync(box.write(`remote/${name}`, 'new content'), 1e9, 1e9);
    box.write(`home/${name}`, name === 'e.txt' ? 'new' : 'old');
  }
  const deck = await openFiles(box);
  deck.press('a', 'c');
  for (const asked = new Set(); asked.size < 5; ) {
    const name = await until(() =>
      [deck.screen.match(/home\/(\S+) +│/)?.[1]].find((found) => found && !asked.has(found)),
    );
    if (name in answers) asked.add(name);
    deck.press(answers[name] ?? 's');
    await deck.stopsSeeing(`home/${name} `);
  }
  const [next] = await deck.sees(/copied|is taken/);
  if (next === 'is taken') deck.press('S');
  await deck.sees('copied');
  const contents = Object.fromEntries(
    box
      .list('home')
      .filter((name) => name.endsWith('.txt'))
      .map((name) => [name, box.read(`home/${name}`)]),
  );
  expect(contents).toEqual({
    'a.txt': 'new content',
    'b.txt': 'old',
    'c.txt': 'old',
    'd.txt': 'old',
    'd (2).txt': 'new content',
    'e.txt': 'new content',
  });
  deck.pick('many');
  deck.press('c');
  await deck.sees('is taken');
  deck.press('O');
  await deck.sees(/many +copied 2 files/);
});

test('files move from host to host, but never onto themselves under another name', async () => {
  const { box } = await withHost();
  (await startSshd(box)).addHost('db');
  box.write('remote/tree/sub/file', 'content');
  box.folder('remote/archive');
  const tree = snapshot(box.path('remote/tree'));
  const deck = await openFiles(box);
  deck.press('Tab', 'o', 'db', 'Enter');
  await deck.sees(/tree\/.*tree\//);
  deck.press('G', 'm');
  await deck.sees('is taken');
  deck.press('o');
  await deck.sees('the same file');
  expect(snapshot(box.path('remote/tree'))).toEqual(tree);
  deck.press('Tab', 'j', 'Enter');
  await deck.sees('remote/archive');
  deck.press('Tab', 'm');
  await until(() => !box.exists('remote/tree'));
  expect(snapshot(box.path('remote/archive/tree'))).toEqual(tree);
});

test('the queue is limited, reordered, paused and cancelled, and cancelling leaves nothing behind', async () => {
  const { box } = await withHost();
  for (const name of ['a', 'b', 'c']) writeNoise(box.path(`remote/${name}`), name === 'a' ? 64 * MIB : 10);
  const deck = await openFiles(box);
  deck.press('t', 'l', '400k', 'Enter', 't', 'j', 'c', 'j', 'c', 'j', 'c', 't', 'G', 'K');
  await deck.sees(/limit 400 kB\/s[\s\S]*↓ a .* [1-9]% .*\n.*↓ c +waiting.*\n.*↓ b +waiting/);
  deck.press('j', 'p', 'Home', 'x');
  await deck.sees(/a +cancelled.*\n.*c +copied.*\n.*b +paused/);
  await expect.poll(() => box.list('home').filter((name) => !/^\.(ssh|local)$/.test(name))).toEqual(['c']);
  expect(box.list('home/.local/state/sshdeck/resume')).toEqual([]);
});

test('cancelling an upload to a host that is gone says that its partial file may be left', async () => {
  const { box, relay } = await withRelayedHost();
  writeNoise(box.path('home/a'), 64 * MIB);
  const deck = await openFiles(box);
  deck.press('t', 'l', '400k', 'Enter', 't', 'Tab', 'G', 'c', 't');
  await deck.sees(/↑ a .* [1-9]% /);
  deck.press('p');
  await deck.sees(/a +paused/);
  relay.close();
  deck.press('x');
  await deck.sees('Cancelled, but its partial files may be left');
});

test('an edit is uploaded on save, and a change on the server is asked about', async () => {
  const { box } = await withHost();
  box.write('remote/conf', 'one\n', 0o640);
  const deck = await openFiles(box, { EDITOR: 'vim.tiny -u NONE -N' });
  deck.press('j', 'e');
  await deck.sees('" 1L');
  deck.press('otwo', 'Escape', ':w', 'Enter');
  await expect.poll(() => box.read('remote/conf')).toBe('one\ntwo\n');
  box.write('remote/conf', 'ONE\nTWO\n');
  deck.press('othree', 'Escape', ':wq', 'Enter');
  await deck.sees('was changed on the server');
  expect(box.read('remote/conf')).toBe('ONE\nTWO\n');
  deck.press('y');
  await deck.sees('Saved web:');
  expect([box.read('remote/conf'), statSync(box.path('remote/conf')).mode & 0o777, box.list('tmp')]).toEqual([
    'one\ntwo\nthree\n',
    0o640,
    [],
  ]);
});

test('a conflict is asked about again after a further change, and my version can be dropped', async () => {
  const { box } = await withHost();
  const conf = box.write('remote/conf', 'one\n');
  const editor = box.write('editor', `#!/bin/sh\necho mine >>"$1"; echo theirs >>${conf}\n`, 0o755);
  const deck = await openFiles(box, { EDITOR: editor });
  deck.press('j', 'e');
  await deck.sees('The file has changed');
  box.write(conf, 'a third version\n');
  deck.press('y');
  await deck.sees(/once[\s│]+more/);
  deck.press('d');
  await deck.sees('were dropped');
  expect([box.read(conf), box.list('tmp')]).toEqual(['a third version\n', []]);
});

test('sync shows its plan before it acts', async () => {
  const { box } = await withHost();
  box.write('remote/fresh', 'x');
  box.write('home/mirror/stale', 'x');
  const deck = await openFiles(box);
  deck.press('Tab', 'j', 'Enter');
  await deck.sees('stale');
  deck.press('Tab', 'S', 'Right', 'Enter');
  await deck.sees(/1 to add, 0 to update, 1 to delete[\s\S]*\+ fresh[\s\S]*- stale/);
  expect(box.list('home/mirror')).toEqual(['stale']);
  deck.press('y');
  await deck.sees('1 deleted');
  expect(box.list('home/mirror')).toEqual(['fresh']);
});

test('marks that a filter hides are still counted and named, and differing modes get no default', async () => {
  const { box } = await withHost();
  box.write('remote/plain', '', 0o644);
  box.write('remote/script', '', 0o755);
  const deck = await openFiles(box);
  deck.press('j', 'Space', 'Space', 'p');
  await deck.sees('now 644, 755');
  deck.press('Enter');
  await deck.sees('A mode is three or four octal digits');
  deck.press('Escape');
  await deck.stopsSeeing('Mode');
  deck.pick('nothing');
  await deck.sees(/\/nothing.*2 marked/);
  deck.press('d');
  await deck.sees(/Delete 2 items[\s\S]*plain.*\n.*script/);
});
