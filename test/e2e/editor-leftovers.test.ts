// What an editor leaves beside a working copy is the user's, and stays.
import { expect, test } from 'vitest';
import { isAlive, kill, openDeck, until, withHost } from '../support';

async function edit(box, editor) {
  const deck = await openDeck(box, [], { columns: 200, env: { EDITOR: editor } });
  deck.press('f');
  await deck.sees('nginx.conf');
  deck.pick('nginx.conf');
  deck.press('e');
  return deck;
}

async function withFile() {
  const { box } = await withHost();
  box.write('remote/nginx.conf', 'one\n');
  const folder = () => box.path(`tmp/${box.list('tmp').find((name) => name.startsWith('sshdeck-edit-'))}`);
  return { box, folder };
}

test('unsaved work in vim outlives the terminal, and the next edit says where it is', async () => {
  const { box, folder } = await withFile();
  const deck = await edit(box, 'vim.tiny -u NONE -N');
  await deck.sees('" 1L');
  deck.press('ounsaved', 'Escape');
  await deck.sees('unsaved');
  const { pid } = deck;
  const left = folder();
  deck.tmux('kill-server');
  await until(() => !isAlive(pid));
  expect(box.list(left)).toEqual(['.nginx.conf.swp', 'nginx.conf']);
  await until(() => box.read(`${left}/.nginx.conf.swp`).includes('unsaved'));
  const next = await edit(box, 'sed -i s/one/two/');
  await next.sees(`An earlier edit left .nginx.conf.swp in ${left}`);
});

test('a copy that is saved beside the file stays, and is named', async () => {
  const { box, folder } = await withFile();
  const script = '#!/bin/sh\necho two >>"$1"; cp "$1" "$1.base"; cp "$1" "$1.$(printf "\\033")[2J"\n';
  const deck = await edit(box, box.write('editor', script, 0o755));
  await deck.sees('Saved web:');
  expect(box.list(folder())).toEqual(['nginx.conf.\x1b[2J', 'nginx.conf.base']);
  expect(box.read('remote/nginx.conf')).toBe('one\ntwo\n');
  const note = `left nginx.conf.\\x1b[2J, nginx.conf.base in ${folder()}`;
  await deck.sees(note);
  deck.press('q');
  await deck.sees('status 0');
  await deck.sees(note);
});

test('an editor that outlives the deck still has its file', async () => {
  const { box, folder } = await withFile();
  const script = `#!/bin/sh\ntrap '' HUP; touch ~/open; until test -e ~/go; do sleep 0.05; done; cp "$1" "$1.save"\n`;
  const deck = await edit(box, box.write('editor', script, 0o755));
  await until(() => box.exists('home/open'));
  const { pid } = deck;
  kill(pid, 'SIGTERM');
  await until(() => !isAlive(pid));
  box.write('home/go', '');
  await expect.poll(() => box.list(folder())).toEqual(['nginx.conf', 'nginx.conf.save']);
});
