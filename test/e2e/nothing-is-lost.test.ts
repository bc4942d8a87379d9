// Moves, edits and stored syncs in the deck.
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import {
  digest,
  kill,
  MIB,
  noise,
  openDeck,
  snapshot,
  until,
  withHost,
  withRelayedHost,
  writeNoise,
} from '../support';

const QUEUE = 'home/.local/state/sshdeck/queue';

async function openFiles(box, env = {}) {
  const deck = await openDeck(box, [], { env, columns: 140 });
  deck.press('f');
  await deck.sees(/╭ web +\/.*remote[\s\S]*free ╯╰.*free/);
  return deck;
}

test.for(['r', 'o'])('one folder on both sides: a move answered with "%s" is refused', async (answer) => {
  const { box } = await withHost();
  box.write('remote/only', 'the only copy');
  const deck = await openFiles(box);
  deck.press('Tab', 'g');
  deck.enter(box.remote);
  await deck.sees(/only.*only/);
  deck.press('j', 'm');
  await deck.sees('is taken');
  deck.press(answer);
  await deck.sees('the same file');
  expect([box.list('remote'), box.read('remote/only')]).toEqual([['only'], 'the only copy']);
});

test('"keep both" never chooses the name of another source', async () => {
  const { box } = await withHost();
  box.write('remote/r.txt', 'small');
  const large = digest(box.write('remote/r (2).txt', noise(9 * MIB)));
  box.write('home/r.txt', 'here');
  const deck = await openFiles(box);
  deck.press('a', 'm');
  await deck.sees('is taken');
  deck.press('B');
  await deck.sees('moved 2 files');
  expect([box.read('home/r.txt'), digest(box.path('home/r (2).txt')), box.read('home/r (3).txt')]).toEqual([
    'here',
    large,
    'small',
  ]);
  expect(box.list('remote')).toEqual([]);
});

test('an editor that returns at once has each later save uploaded', async () => {
  const { box } = await withHost();
  box.write('remote/conf', 'one');
  const deck = await openFiles(box, {
    VISUAL: box.write('editor', `#!/bin/sh\necho "$1" >${box.path('opened')}\n`, 0o755),
  });
  deck.press('j', 'e');
  await deck.sees('Each save of');
  const working = box.read('opened').trim();
  for (const text of ['second', 'and third']) {
    box.write(working, text);
    await expect.poll(() => box.read('remote/conf')).toBe(text);
    await until(() => box.read(`${dirname(working)}/.sshdeck+/base`) === text);
  }
  box.write('remote/conf', 'theirs');
  box.write(working, 'mine');
  await deck.sees('it was changed on the server');
  deck.press('q');
  await deck.sees('Your version of');
  deck.press('y');
  await deck.sees(/was not uploaded[\s\S]*status 0/);
  expect([box.read('remote/conf'), box.read(working)]).toEqual(['theirs', 'mine']);
});

test('a restored sync is planned and confirmed afresh', async () => {
  const { box, relay } = await withRelayedHost();
  writeNoise(box.path('remote/large'), 24 * MIB);
  for (const name of ['notes', 'stale']) box.write(`home/mirror/${name}`, 'old');
  let deck = await openFiles(box);
  deck.press('Tab', 'j', 'Enter');
  await deck.sees('stale');
  deck.press('Tab', 'S', 'Right', 'Enter');
  await deck.sees(/- notes[\s\S]*- stale/);
  relay.stallAfter(12 * MIB);
  deck.press('y');
  await until(() => relay.isStalled);
  kill(deck.pid);
  relay.cut();
  for (const root of ['remote', 'home/mirror']) box.write(`${root}/notes`, 'new on both sides');

  deck = await openDeck(box);
  deck.press('3', 't', 'r');
  await deck.sees(/The plan[\s\S]*1 to delete/);
  expect([deck.shows('- notes'), box.exists('home/mirror/stale')]).toEqual([false, true]);
  deck.press('y');
  await deck.sees('1 deleted');
  expect(snapshot(box.path('home/mirror'))).toEqual(snapshot(box.remote));
});

test('a sync that the first release stored does only what it would have done, and is still right to do', async () => {
  const { box } = await withHost();
  for (const name of ['new', 'notes', 'excluded.log']) box.write(`remote/${name}`, name);
  for (const name of ['notes', 'stale', 'kept.log']) box.write(`home/mirror/${name}`, name);
  const spec = {
    ...{
      sources: [box.remote],
      target: box.path('home/mirror'),
      placing: 'as',
      recursive: true,
      preserve: true,
    },
    ...{ clash: 'overwrite', only: ['new'], removeFirst: [] },
    removeAfter: ['notes', 'stale'].map((name) => ({ path: box.path(`home/mirror/${name}`), kind: 'file' })),
  };
  box.write(
    `${QUEUE}/4194305.json`,
    JSON.stringify({ version: 1, transfers: [{ from: { host: 'web' }, spec }] }),
  );
  const deck = await openDeck(box);
  deck.press('3', 't', 'r');
  await deck.sees('1 to add, 0 to update, 1 to delete');
  deck.press('y');
  await deck.sees('1 deleted');
  expect(box.list('home/mirror')).toEqual(['kept.log', 'new', 'notes']);
});

test('the deck asks again before an empty source empties the other side', async () => {
  const { box } = await withHost();
  box.write('home/mirror/precious', 'x');
  const deck = await openFiles(box);
  deck.press('Tab', 'j', 'Enter');
  await deck.sees('precious');
  deck.press('Tab', 'S', 'Right', 'Enter');
  await deck.sees('- precious');
  deck.press('y', 'y');
  await deck.sees('The source is empty');
  deck.press('n');
  await deck.stopsSeeing('The source is empty');
  expect(box.list('home/mirror')).toEqual(['precious']);
});
