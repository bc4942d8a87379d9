import { openDeck } from '../support';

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
