// Finding by name and content, beside grep, and paging through a file.

import { symlinkSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { findFiles, measureFolder } from '../../src/files/find';
import { LocalFileSystem } from '../../src/files/local/local';
import { Needle } from '../../src/files/needle';
import { searchFile } from '../../src/files/reading/search-file';
import { sourceOf } from '../../src/files/reading/source';
import { filesOver } from '../../src/files/remote/over-ssh';
import { Pager } from '../../src/ui/files/viewer/pager';
import { plainText } from '../../src/ui/widgets/line';
import { never, poolFor, sandbox } from '../support';
import { busyBox, replacing, withShell } from '../support/server-tools';

test.for([
  ['GNU grep', () => '', true],
  ['BusyBox', (box) => `PATH=${busyBox(box)}`, true],
  ['a grep that fails', (box) => replacing(box, 'grep', 'exit 2'), false],
  ['no commands', () => 'exit 1', false],
])('files are found with %s', async ([, profile, isByCommand]) => {
  const { box } = await withShell(profile);
  for (let index = 0; index < 400; index++) box.write(`remote/top/d${index % 7}/f${index}.txt`, 'hay');
  const wanted = ['-e', '.hidden/a b\nc.conf', 'd1/$(touch x).CONF'];
  for (const name of wanted) box.write(`remote/top/${name}`, `${'x'.repeat(245_755)} -Needle.* \0`);
  box.write('remote/outside/other.conf', '-needle.*');
  symlinkSync('../outside', box.path('remote/top/link'));
  const fs = filesOver(poolFor(box).hold({ host: 'web' }), { helpers: true });
  const top = { fs, path: Buffer.from(box.path('remote/top')) };
  const found = async (name, text) => {
    const names = [];
    const onFound = (entries) => names.push(...entries.map((entry) => `${entry.name}`));
    await findFiles(
      top,
      { name, content: text && new Needle(text) },
      { onFound, onUnreadable: expect.unreachable },
      never,
    );
    return names.sort();
  };
  expect([await found('*.conf'), await found('', '-needle.*'), await found('conf', 'NEEDLE')]).toEqual([
    wanted.slice(1),
    wanted,
    [],
  ]);
  // Comparing the shell's view with SFTP's reads a file under /proc.
  expect(!/^open "(?!\/proc\/)/m.test(box.read('sftp.log'))).toBe(isByCommand);
  expect(await measureFolder(top, never)).toEqual({ bytes: 1200 + 3 * 245_767, files: 404, unreadable: 0 });
});

const located = (box, content) => {
  writeFileSync(box.path('file'), content);
  return { fs: new LocalFileSystem(box.home), path: Buffer.from(box.path('file')) };
};

test('any search gives the nearest match either way, wherever its blocks end', async () => {
  const box = sandbox();
  const place = fc
    .tuple(fc.nat(3), fc.integer({ min: -6, max: 6 }))
    .map(([block, by]) => Math.max(0, block * 240 * 1024 + by));
  const property = fc.asyncProperty(fc.array(place, { maxLength: 3 }), place, async (places, from) => {
    const content = Buffer.alloc(800_000, '.');
    for (const at of places) content.write('word', at);
    const search = (direction) =>
      searchFile(sourceOf(located(box, content)), new Needle('word'), { from, direction, signal: never });
    expect((await search('forward')) ?? -1).toBe(content.indexOf('word', from));
    expect((await search('backward')) ?? -1).toBe(from === 0 ? -1 : content.lastIndexOf('word', from - 1));
  });
  await fc.assert(property, { numRuns: 60 });
});

test('paging down from the start and up from the end both show all of any text', async () => {
  const box = sandbox();
  const piece = fc.constantFrom('\n', '\r\n', 'a', 'é', '日', 'z'.repeat(70), '日'.repeat(1500));
  const encodings = {
    utf8: (text) => Buffer.from(text),
    utf16: (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  };
  const property = fc.asyncProperty(
    fc.array(piece, { maxLength: 12 }),
    fc.constantFrom(...Object.values(encodings)),
    async (pieces, encode) => {
      const text = `start${pieces.join('')}end`;
      const file = located(box, encode(text));
      const pager = new Pager(sourceOf(file), await file.fs.stat(file.path));
      pager.room = { width: 200, height: 1 };
      await pager.open();
      await pager.goTo(0);
      let seen = plainText(pager.rows[0].line);
      while (!seen.endsWith('end')) seen += await pager.scroll(1).then(() => plainText(pager.rows[0].line));
      expect(seen).toBe(text.replace(/\r?\n/g, ''));
      await pager.goToEnd();
      for (let steps = 0; !plainText(pager.rows[0].line).startsWith('start'); steps++) {
        expect([steps < 2000, /\\x|\ufffd/.test(plainText(pager.rows[0].line))]).toEqual([true, false]);
        await pager.scroll(-1);
      }
    },
  );
  await fc.assert(property, { numRuns: 8 });
});

test('the end of a long last line is shown, though no newline follows it', async () => {
  const file = located(sandbox(), `${'b'.repeat(5000)}THEEND`);
  const pager = new Pager(sourceOf(file), await file.fs.stat(file.path));
  pager.room = { width: 100, height: 14 };
  await pager.open();
  await pager.goToEnd();
  expect(pager.rows.map(({ line }) => plainText(line)).join('')).toMatch(/bTHEEND$/);
});
