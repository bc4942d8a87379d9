import { expect, test } from 'vitest';
import { PREFIX } from '../e2e/support';
import { isAlive, openDeck, PASSWORD, until } from '../support';
import { withSsh3 } from '../support/ssh3';

test('a typed SSH3 host asks about its certificate and password, gives a shell, and is not remembered', async () => {
  const { box, url } = await withSsh3({ known: false, withKey: false });
  const deck = await openDeck(box, ['-v'], { columns: 80, rows: 24 });
  deck.press('c');
  deck.enter(url);
  await deck.sees('self-signed certificate');
  deck.press('y');
  await deck.sees("tester@127.0.0.1's password");
  deck.enter(PASSWORD);
  await deck.sees('far$');
  deck.enter('echo $TERM $(stty size); sleep 100');
  await deck.sees('xterm-256color 21 80');
  deck.press('C-c');
  await deck.sees(/\^C\nfar\$/);
  expect(deck.screen).not.toContain('s3cret');
  deck.enter('exit');
  await deck.sees('no agent');
  const state = box.path('home/.local/state/sshdeck');
  expect((await box.run('grep', ['-rs', 's3cret', `${state}/logs`, `${state}/history.json`])).stdout).toBe(
    '',
  );
});

test('an SSH3 host is saved under a name, and gives files and a persistent shell', async () => {
  const { box, url } = await withSsh3();
  box.write('home/.config/sshdeck/config.toml', 'persist = true\n');
  box.write('remote/notes.txt', 'x', 0o644);
  const deck = await openDeck(box);
  deck.press('a', 'edge', 'Tab');
  deck.enter(url);
  await deck.sees(/edge +ssh3:\/\/tester@127/);
  expect([deck.screen.includes('s3cret'), box.exists('home/.ssh/config')]).toEqual([false, false]);
  deck.press('f');
  await deck.sees('notes.txt');
  deck.press('1', 'Enter');
  await deck.sees('far$');
  deck.resize(90, 20);
  await deck.sees(/^(.*\n){20}$/);
  deck.enter('sleep 0.5; echo pid $$; stty size');
  await deck.sees('17 90');
  const [, pid] = deck.screen.match(/pid (\d+)/);
  deck.press(PREFIX, 'x');
  await deck.sees(/End|Close/);
  deck.press('y');
  await deck.sees('no agent');
  await until(() => !isAlive(pid));
  deck.press('e', 'C-u', 'rim', 'Enter');
  await deck.sees(/rim +ssh3:/);
  expect(box.read('home/.config/sshdeck/config.toml')).toMatch(/\[hosts\.rim\]\nssh3 = /);
});
