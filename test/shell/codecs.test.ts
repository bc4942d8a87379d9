import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ControlParser } from '../../src/shell/control-parser';
import { restoreSequences } from '../../src/shell/snapshot';
import { Keymap } from '../../src/ui/keys/keymap';
import { InputDecoder } from '../../src/ui/screen/input';
import { dropIn } from '../../src/ui/shell/dropped-files';
import { Emulator } from '../../src/ui/shell/emulator';
import { sandbox } from '../support';

const escaped = (bytes) =>
  Buffer.from(bytes)
    .toString('latin1')
    .replace(/[\0-\x1f\\]/g, (byte) => `\\${byte.charCodeAt(0).toString(8).padStart(3, '0')}`);

function parse(text, cuts) {
  const seen = { output: '', blocks: [], notifications: [] };
  const parser = new ControlParser({
    onOutput: (bytes) => Object.assign(seen, { output: seen.output + bytes.toString('latin1') }),
    onBlock: (lines) => seen.blocks.push([seen.output.length, lines]),
    onNotification: (line) => seen.notifications.push(line),
  });
  const data = Buffer.from(text, 'latin1');
  const ends = [0, ...cuts.map((cut) => cut % (data.length + 1)).sort((a, b) => a - b), data.length];
  for (let index = 1; index < ends.length; index++) parser.push(data.subarray(ends[index - 1], ends[index]));
  return seen;
}

test('a scrollback of over 64 MiB loses its oldest lines, and an endless one is refused', () => {
  const blocks = [];
  const parser = new ControlParser({
    onBlock: (lines) => blocks.push(lines.map((line) => parseInt(line, 10))),
  });
  const send = (count) => {
    parser.push(Buffer.from('%begin 1 2 1\n'));
    for (let index = 1; index <= count; index++)
      parser.push(Buffer.concat([Buffer.from(`${index}`), Buffer.alloc(1 << 20, 'x'), Buffer.from('\n')]));
    parser.push(Buffer.from('%end 1 2 1\n'));
  };
  send(70);
  expect(blocks).toEqual([Array.from({ length: 38 }, (_, index) => 33 + index)]);
  expect(() => send(600)).toThrow('an answer of over 512 MiB');
});

test("any output survives tmux's control mode, in order, however it is cut up", () => {
  const captured = ['%end 1 2 1', '%output %0 not output', ''];
  fc.assert(
    fc.property(fc.uint8Array(), fc.uint8Array(), fc.array(fc.nat()), (first, second, cuts) => {
      const text = `%output %0 ${escaped(first)}\n%begin 9 9 1\n${captured.join('\n')}\n%end 9 9 1\n%output %0 ${escaped(second)}\n%exit\n`;
      expect(parse(text, cuts)).toEqual({
        output: Buffer.from([...first, ...second]).toString('latin1'),
        blocks: [[first.length, captured]],
        notifications: ['%exit'],
      });
    }),
  );
});

test('any text from a server is read without a crash, alike however it is cut up', () => {
  const text = fc.string({
    unit: fc.constantFrom('%output %', '%begin 1', '%end 1', '\n', ' ', '\\', '0', '\x1b[4', 'm', ','),
  });
  fc.assert(
    fc.property(text, fc.array(fc.nat()), fc.array(fc.array(text)), (each, cuts, answers) => {
      expect(parse(each, cuts)).toEqual(parse(each, []));
      expect(restoreSequences(answers)).toBeInstanceOf(Buffer);
    }),
  );
});

test.each([
  ['\x1b[93;5u', 'ctrl+]', '\x1d'],
  ['\x1b[93;69u', 'ctrl+]', '\x1d'],
  ['\x1b[1098::93;5u', 'ctrl+]', '\x1d'],
  ['\x1b[27;5;93~', 'ctrl+]', '\x1d'],
  ['\x1b[13;2u', 'shift+enter', '\r'],
  ['\x1b[27u', 'esc', '\x1b'],
  ['\x1b[53:37;2u', '%', '%'],
  ['\x1b[97;2;65u', 'A', 'A'],
  ['\x1b[120;3u', 'alt+x', '\x1bx'],
])('%j is the key %s', (sequence, name, legacy) => {
  expect(new InputDecoder().push(Buffer.from(sequence))).toMatchObject([
    { name, legacyBytes: Buffer.from(legacy) },
  ]);
});

test('any extended key is one event, which keeps its bytes', () => {
  const field = fc
    .array(fc.oneof(fc.nat(130), fc.nat(2_000_000), fc.constant('')), { maxLength: 3 })
    .map((parts) => parts.join(':'));
  fc.assert(
    fc.property(fc.array(field, { maxLength: 3 }), (fields) => {
      const bytes = Buffer.from(`\x1b[${fields.join(';')}u`);
      expect(new InputDecoder().push(bytes)).toMatchObject([{ bytes }]);
    }),
  );
});

test.each([
  ['🥲🫠', 4],
  ['👨‍👩‍👧', 2],
  ['👍🏽', 2],
  ['🇳🇴🇸🇪', 4],
  ['❤️', 2],
  ['1️⃣', 2],
  ['e\u0301', 1],
  ['한'.normalize('NFD'), 2],
  ['日本a', 5],
])('%s takes %i cells', async (text, width) => {
  const { terminal } = new Emulator({ columns: 20, rows: 2 }, { reply() {}, bell() {} });
  await new Promise((resolve) => terminal.write(text, resolve));
  const { active } = terminal.buffer;
  expect([active.cursorX, active.getLine(0).translateToString(true)]).toEqual([width, text]);
});

test('a paste is a drop only if all of it is paths of local files', () => {
  const box = sandbox();
  const [a, b] = [box.write("it's a (1)", ''), box.write('b', '')];
  const paths = (text) => dropIn(Buffer.from(text))?.paths;
  for (const text of [
    `${a}\n${b}`,
    `"${a}" ${b} `,
    `${a.replace(/[' ()]/g, '\\$&')} ${b}`,
    `file://${encodeURI(a)}\r\nfile://${b}`,
  ])
    expect(paths(text), text).toEqual([a, b]);
  for (const text of [box.root, `${b} -x`, `cat ${b}`, '/absent', '/dev/null', `'${b}`, 'file://%'])
    expect(paths(text), text).toBeUndefined();
});

test("a newer default key gives way to the user's own remapping", () => {
  const keymap = new Keymap({ hosts: { files: 'w' }, deck: { help: 'P' } });
  expect([keymap.problems, keymap.find('hosts', 'w').action, keymap.find('shell', 'P').action]).toEqual([
    [],
    'files',
    'help',
  ]);
});
