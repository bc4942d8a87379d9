// Takes the README's picture: the real demo, in a real terminal, in the middle of a resumed download.
import { writeFileSync } from 'node:fs';
import { pictureOf } from '../test/support/picture';
import { Sandbox } from '../test/support/sandbox';
import { Terminal } from '../test/support/terminal';

const box = new Sandbox();
try {
  const deck = await new Terminal(box, { columns: 100, rows: 14 }).sshdeck('demo');
  await deck.sees('demo@');
  deck.press('4', 'Enter', '1', 'f');
  await deck.sees('backup.img');
  deck.press('G', 'k', 'c');
  await deck.sees(/ [3-9]\d%/);
  deck.press('t', 'p', 'p', 't');
  await deck.sees(/ [7-9]\d%.*resumed at/);
  deck.press('k', 'k', 'Space');
  await deck.sees('1 marked');
  writeFileSync('docs/deck.svg', await pictureOf(deck));
} finally {
  await box.close();
}
