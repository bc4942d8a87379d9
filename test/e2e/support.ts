import { openDeck, withRelayedHost } from '../support';

export const PREFIX = 'C-]';

export function setPrompt(box) {
  box.write('remote/.bash_profile', `PS1='far$ '; PATH=${box.env.PATH}\n`);
}

/** A deck at 80×24, with a shell on "web" at its prompt. */
export async function openShell(box, args = [], options = {}) {
  setPrompt(box);
  const deck = await openDeck(box, [...args, 'web'], { columns: 80, rows: 24, ...options });
  await deck.sees('far$');
  return deck;
}

/** A deck with Files open on "web", which is 100 ms away. `fill` makes the files first. */
export async function openFilesFarAway(fill, size = {}) {
  const { box, relay } = await withRelayedHost({}, {}, { roundTrip: 100 });
  fill(box);
  const deck = await openDeck(box, [], size);
  deck.press('f');
  await deck.sees(/╭ web +\/.*remote[\s\S]*free ╯╰.*free/);
  return { box, relay, deck };
}
