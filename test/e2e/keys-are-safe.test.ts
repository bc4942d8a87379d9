// A key acts on what the user saw, and typing that is meant for a shell is never a command.
import { describe, expect, test } from 'vitest';
import { KeyGuard } from '../../src/ui/dialogs/key-guard';
import { dice, openDeck, snapshot, withHost, withRelayedHost } from '../support';

const PREFIX = 'C-]';
const WHEEL_UP = '\x1b[<64;5;10M';
const DRAG = '\x1b[<0;1;5M\x1b[<32;5;5M';
const LINES = [
  'tail -3 deploy.log',
  'rsync -av a b',
  'q',
  'xy',
  '3 dy',
  '1dy',
  ':delete',
  'find . -type d -delete; y',
  'f dy',
];

/** Command lines, and runs of every key that means something to the deck. */
function typing(seed, rounds) {
  const roll = dice(`${seed} ${process.env.FUZZ_SEED ?? 1}`);
  const keys = '12345 dyyqxcrfmoSD:?/[vnab-|z.';
  const made = Array.from({ length: rounds }, () =>
    Array.from({ length: 2 + roll(30) }, () => keys[roll(keys.length)]).join(''),
  );
  return [...LINES, ...made];
}

async function openShell(profile = '') {
  const { box, relay, sshd } = await withRelayedHost();
  box.write('remote/.bash_profile', `PS1='far$ '; seq 100; ${profile}\n`);
  box.write('remote/precious/file', 'precious');
  const deck = await openDeck(box, ['web'], { columns: 80, rows: 24 });
  await deck.sees('far$');
  // With Files open on the host, a stray "3", space, "d" and "y" would delete.
  deck.press(PREFIX, 'f');
  await deck.sees('precious/');
  deck.press('j', '2');
  await deck.sees('far$');
  return { box, relay, sshd, deck };
}

describe('any typing after a mouse event goes to the shell', () => {
  test.for([
    ['the wheel', WHEEL_UP],
    ['a drag that was not let go', DRAG],
    ['the wheel, then the prefix and a click', `${WHEEL_UP}\x1d\x1b[<0;1;5M\x1b[<0;1;5m`],
  ])('%s', async ([name, mouse]) => {
    const { box, deck } = await openShell();
    deck.enter('stty -icanon; echo ready$((1+1)); cat >typed');
    // Once the deck shows this, it has also seen bash turn bracketed paste off.
    await deck.sees('ready2');
    const lines = typing(name, 25);
    for (const [index, line] of lines.entries()) {
      deck.type(mouse);
      if (index % 5 === 4) deck.paste(line);
      else deck.type(line);
    }
    await expect.poll(() => box.read('remote/typed')).toBe(lines.join(''));
    expect(box.read('remote/precious/file')).toBe('precious');
  });
});

describe('any typing stays in the pane, and runs no action', () => {
  test.for([
    ['after a logout by TMOUT', ({ deck }) => [deck.enter('TMOUT=1'), deck.sees('the shell exited')][1]],
    ['after a cut', ({ deck, relay }) => [relay.cut(), deck.sees('lost the connection')][1]],
    ['while it reconnects', reconnecting],
    ['after a login has failed', refused],
    [
      'in the scrollback',
      ({ deck }) => [deck.enter('cat >/dev/null'), deck.press(PREFIX, '['), deck.sees('scrollback')][2],
    ],
  ])('%s', async ([name, enter]) => {
    const shell = await openShell();
    const { box, deck, sshd } = shell;
    await enter(shell);
    const [before, logins] = [snapshot(box.path('remote/precious')), sshd.logins];
    const config = box.read('home/.ssh/config');
    // A split, a new shell or another tab would change the row that names the shell.
    const title = () =>
      deck.screen
        .split('\n')[1]
        .replace(/scrollback, \d+ up|─/g, '')
        .trim();
    const titleBefore = title();
    for (const line of typing(name, 25)) deck.type(line.length > 1 ? line : `${line}uota`);
    // The footer for the prefix shows only in a shell with no dialog over it, and only after all keys before it.
    if (name === 'in the scrollback') deck.press('Enter');
    deck.press(PREFIX);
    await deck.sees(/ctrl\+\] +c new/);
    expect(title()).toBe(titleBefore);
    expect([snapshot(box.path('remote/precious')), sshd.logins, box.read('home/.ssh/config')]).toEqual([
      before,
      logins,
      config,
    ]);
  });

  async function reconnecting({ deck, relay }) {
    relay.cut();
    await deck.sees('lost the connection');
    relay.stallAfter(0);
    deck.press('Enter');
    await deck.sees('connecting…');
  }

  async function refused({ deck, relay }) {
    relay.cut();
    relay.refusing = true;
    await deck.sees('lost the connection');
    deck.press(PREFIX, 'c');
    await deck.sees('connect to web');
  }
});

test('on a slow link, keys wait for the listing, and a "y" typed ahead deletes nothing', async () => {
  const { box, relay } = await withRelayedHost();
  for (const name of ['folder/inner', 'outer']) box.write(`remote/${name}`, name);
  const deck = await openDeck(box);
  deck.press('f');
  await deck.sees(/outer[\s\S]*free ╯╰.*free/);
  relay.hold();
  deck.press('j', 'Enter', 'End', 'd', 'y');
  await deck.sees('loading…');
  expect(deck.screen).not.toContain('Delete');
  relay.release();
  await deck.sees(/Delete inner from web:\S*folder/);
  deck.press('n');
  await deck.stopsSeeing('Delete');
  expect(Object.keys(snapshot(box.remote))).toEqual(['folder', 'folder/inner', 'outer']);
});

test('keys that are typed while a form is at work wait for it, and none is lost', async () => {
  const { box, relay } = await withRelayedHost();
  for (const name of ['folder/first', 'folder/second']) box.write(`remote/${name}`, `in ${name}`);
  const deck = await openDeck(box);
  deck.press('f');
  await deck.sees(/folder[\s\S]*free ╯╰.*free/);
  relay.hold();
  deck.press('g', 'folder', 'Enter', '/', 'sec');
  await deck.sees('Go to a folder');
  relay.release();
  deck.press('ond', 'Enter', 'v');
  await deck.sees('in folder/second');
});

test('keys that waited for a folder are dropped if it cannot be opened', async () => {
  const { box, relay } = await withRelayedHost();
  for (const name of ['folder/inner', 'outer']) box.write(`remote/${name}`, name);
  const deck = await openDeck(box);
  deck.press('f');
  await deck.sees(/outer[\s\S]*free ╯╰.*free/);
  box.tool('rm', '-r', box.path('remote/folder'));
  relay.hold();
  deck.press('j', 'Enter', 'End', 'd');
  await deck.sees('loading…');
  relay.release();
  await deck.sees('no such file');
  deck.press('?');
  await deck.sees('Switch sides');
  expect(deck.screen).not.toContain('It cannot be undone');
});

test("a transfer's question waits for the Files pane, and never comes up over a shell", async () => {
  const { box, deck, relay } = await openShell();
  box.write('home/precious/file', 'mine');
  deck.press(PREFIX, '3');
  await deck.sees('precious/');
  relay.hold();
  deck.press('c', '2');
  await deck.sees('far$');
  relay.release();
  await deck.sees('a question in Files');
  deck.enter('echo o$((1 + 1))');
  await deck.sees('o2');
  deck.press(PREFIX, '3');
  await deck.sees('That name is taken');
  expect(box.read('home/precious/file')).toBe('mine');
});

test("a transfer's question waits until a filter has been typed", async () => {
  const { box, deck, relay } = await openShell();
  box.write('home/precious/file', 'mine');
  deck.press(PREFIX, '3');
  await deck.sees('precious/');
  relay.hold();
  deck.press('c', '/', 'pre');
  await deck.sees('/pre');
  relay.release();
  await deck.sees('a question in Files');
  deck.type('cio');
  await deck.sees('/precio');
  deck.press('Enter');
  await deck.sees('That name is taken');
  expect(box.read('home/precious/file')).toBe('mine');
});

test('a slow question about deleting never comes up over a shell', async () => {
  const { box, deck, relay } = await openShell();
  deck.press(PREFIX, '3');
  await deck.sees('precious/');
  relay.hold();
  deck.type('d2');
  await deck.sees('far$');
  relay.release();
  await deck.sees('a question in Files');
  deck.enter('yes o$((1 + 1)) | head -1');
  await deck.sees('o2');
  deck.press(PREFIX, '3');
  await deck.sees('Delete precious');
  expect(box.read('remote/precious/file')).toBe('precious');
});

test('"d" and "y" typed together delete no host', async () => {
  const { box } = await withHost();
  const deck = await openDeck(box);
  deck.type('dy');
  await deck.sees('Delete the host');
  deck.press('n');
  await deck.stopsSeeing('Delete the host');
  expect(box.read('home/.ssh/config')).toContain('Host web');
});

test('a question takes no answer from the middle of a word', () => {
  let now = 0;
  const guard = new KeyGuard(['y', 'n'], () => now);
  const admits = (name, serial) => guard.admits({ type: 'key', name, text: name }, serial);
  expect(admits('y', 1)).toBe(false);
  guard.shownAfter(2);
  const answers = [...'yeploy'].map((name, index) => {
    now += 200;
    return admits(name, index + 2);
  });
  expect(answers).toEqual(Array(6).fill(false));
  now += 600;
  expect(admits('y', 9)).toBe(true);
});
