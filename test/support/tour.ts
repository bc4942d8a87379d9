import { readFileSync } from 'node:fs';
import { expect } from 'vitest';

const KEY_NAMES = {
  Enter: 'Enter',
  Esc: 'Escape',
  Down: 'Down',
  Tab: 'Tab',
  'Ctrl-U': 'C-u',
  'Ctrl-]': 'C-]',
};

/** Presses the keys of docs/tour.md, and waits for the words that it quotes. */
export async function followTour(deck, isWanted = () => true) {
  const parts = readFileSync('docs/tour.md', 'utf8')
    .split('\n## ')
    .filter((part) => isWanted(part.split('\n')[0]));
  for (const [, keys, outcome] of parts.join('\n').matchAll(/^\| (`.*?) \| (.*) \|$/gm)) {
    for (const [, key] of keys.matchAll(/`(.*?)`/g))
      KEY_NAMES[key] ? deck.press(KEY_NAMES[key]) : deck.type(key);
    for (const [, words] of outcome.matchAll(/"(.*?)"/g)) await deck.sees(words);
    if (keys.includes('%')) await deck.sees(/demo:\/\$[\s\S]*│demo:\/\$|│demo:\/\$[\s\S]*demo:\/\$/);
    expect(deck.screen).not.toMatch(/✗|exited/);
    if (keys.includes('Esc')) await deck.sees('f files');
  }
}
