import fc from 'fast-check';
import stringWidth from 'string-width';
import { expect, test } from 'vitest';
import { Failure } from '../../src/base/errors';
import { printable } from '../../src/base/text';
import { BINDINGS } from '../../src/ui/keys/bindings';
import { Keymap } from '../../src/ui/keys/keymap';
import { Messages } from '../../src/ui/messages';
import { InputDecoder, isKeyName, MAX_PASTE_BYTES } from '../../src/ui/screen/input';
import { plainText, shorten } from '../../src/ui/widgets/line';
import { TextField } from '../../src/ui/widgets/text-field';
import { paragraph } from '../../src/ui/widgets/wrapping';

function decode(...chunks) {
  const decoder = new InputDecoder();
  return [...chunks.flatMap((chunk) => decoder.push(Buffer.from(chunk))), ...decoder.flush()];
}

test('keys get their names, also when a sequence comes in pieces', () => {
  const names = decode(
    'a é\r\x1b[A\x1bOB\x1b[',
    '1;5C\x1b[5~\x1d\x1b',
    'q',
    Buffer.of(0xe6),
    Buffer.of(0x97, 0xa5),
  ).map(({ name }) => name);
  expect(names).toEqual([
    'a',
    'space',
    'é',
    'enter',
    'up',
    'down',
    'ctrl+right',
    'pageup',
    'ctrl+]',
    'esc',
    'q',
    '日',
  ]);
  expect(names.every(isKeyName)).toBe(true);
});

test('any bytes, cut anywhere, come out again unchanged', () => {
  const byte = fc.oneof(
    fc.constantFrom(...Buffer.from('\x1b\x1b[O;15~A')),
    fc.nat(255).filter((value) => value !== 0x4d),
  );
  fc.assert(
    fc.property(
      fc.array(fc.array(byte)),
      (chunks) =>
        void expect([...Buffer.concat(decode(...chunks).map(({ bytes }) => bytes))]).toEqual(chunks.flat()),
    ),
  );
});

test('a paste is one event however it is cut, and one past the limit is dropped whole', () => {
  expect(decode('\x1b[200~q\x1b[A\x1b[2', '01~x')).toMatchObject([
    { type: 'paste', bytes: Buffer.from('q\x1b[A') },
    { name: 'x' },
  ]);
  expect(decode('\x1b[200~', Buffer.alloc(MAX_PASTE_BYTES + 1, 'q'), '\x1b[201~')).toEqual([
    { type: 'overflow' },
  ]);
});

test('any text fits the width that it is given', () => {
  const text = fc.string({
    unit: fc.constantFrom('a', ' ', '日', '🙂', 'e\u0301', '\x1b', '\n', '│', '👩‍💻'),
    maxLength: 40,
    size: 'max',
  });
  fc.assert(
    fc.property(text, fc.integer({ min: 2, max: 30 }), (value, width) => {
      const rows = paragraph(value, width).map(plainText);
      for (const line of [...rows, shorten(value, width)])
        expect(stringWidth(line)).toBeLessThanOrEqual(width);
      const bare = (words) => words.normalize().replaceAll(' ', '');
      expect(bare(rows.join(''))).toBe(bare(printable(value)));
    }),
  );
});

test('a line that is wrapped in pieces breaks only between words and graphemes, and loses nothing', () => {
  const word = fc.string({ unit: fc.constantFrom('a', '日', '🙂', '👩‍💻'), minLength: 1, maxLength: 8 });
  fc.assert(
    fc.property(fc.array(word, { minLength: 1 }), fc.integer({ min: 20, max: 120 }), (some, width) => {
      const words = Array.from({ length: 300 }, (_, index) => some[index % some.length]);
      const rows = paragraph(words.join(' '), width).map(plainText);
      expect(rows.flatMap((row) => row.split(' ')).filter(Boolean)).toEqual(words);
      expect(rows.filter((row) => stringWidth(row) > width)).toEqual([]);
    }),
    // Each case wraps thousands of emoji, which is slow.
    { numRuns: 20 },
  );
});

test('keys can be swapped, and a clash or a slip is reported and not applied', () => {
  const keymap = new Keymap({
    files: { copy: 'm', move: ['c', 'Ctrl-X'], rename: 'q', delete: 'hyper+d', nonsense: 'z' },
  });
  expect(['m', 'c', 'ctrl+x', 'q', 'r', 'd'].map((key) => keymap.find('files', key).action)).toEqual([
    'copy',
    'move',
    'move',
    'quit',
    'rename',
    'delete',
  ]);
  expect(keymap.problems).toEqual([
    'keys.files.delete: "hyper+d" is not a key',
    'keys.files.nonsense is not an action',
    'keys.files.rename: "q" clashes with deck.quit',
  ]);
});

test('no two actions of one scope have the same key', () => {
  for (const actions of Object.values(BINDINGS)) {
    const keys = Object.values(actions).flatMap(([each]) => each);
    expect(keys).toEqual([...new Set(keys)]);
  }
});

test("the deck keeps the stack of a bug, and only the words of a user's error", () => {
  const messages = new Messages(() => {});
  messages.report(new Failure('no such host'));
  expect(messages.past).toHaveLength(1);
  try {
    Buffer.from(null);
  } catch (error) {
    messages.report(error);
  }
  expect(messages.past.join('\n')).toMatch(/ at .*input\.test\.ts/);
});

test('a paste that does not fit in a field is refused whole, and the field says so', () => {
  const field = new TextField('echo ');
  field.handle({ type: 'paste', bytes: Buffer.from(`${'a'.repeat(16_380)} | wc -c`) });
  expect([field.value, plainText(field.row())]).toEqual(['echo ', 'Not added: over 16384 characters']);
});
