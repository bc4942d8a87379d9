// Takes the README's pictures of the real demo, in a real terminal: two shells, a resumed download with a preview, and a diff.
import { writeFileSync } from 'node:fs';
import { pictureOf } from '../test/support/picture';
import { Sandbox } from '../test/support/sandbox';
import { Terminal } from '../test/support/terminal';

const box = new Sandbox();
try {
  const deck = await new Terminal(box, { columns: 100, rows: 14 }).sshdeck('demo');
  await deck.sees('demo@');
  deck.press('4', 'Enter', '1', 'Enter');
  await deck.sees('demo:/$');
  deck.enter('clear; ls --color -F . www');
  await deck.sees('style.css');
  deck.press('C-]', 's', 'web1', 'Enter');
  await deck.sees(/demo:\/\$[\s\S]*demo:\/\$/);
  deck.enter(`sed 's/It works/It works again/' www/index.html > www/next.html`);
  deck.enter('clear; tail -n 8 logs/access.log');
  await deck.sees(/404[\s\S]*404[\s\S]*demo:\/\$/);
  writeFileSync('docs/shells.svg', await pictureOf(deck));
  deck.press('C-]', 'f');
  await deck.sees('backup.img');
  deck.press('G', 'k', 'c');
  await deck.sees(/ [3-9]\d%/);
  deck.press('t', 'p', 'p', 't');
  await deck.sees(/ [7-9]\d%.*resumed at/);
  deck.press('g', 'www/index.html', 'Enter');
  await deck.sees('▸ index.html');
  deck.press('P');
  await deck.sees(/preview[\s\S]*<h1/);
  writeFileSync('docs/files.svg', await pictureOf(deck));
  deck.press('P', 'Space', 'Space', 'D');
  await deck.sees('@@');
  writeFileSync('docs/diff.svg', await pictureOf(deck));
} finally {
  await box.close();
}
