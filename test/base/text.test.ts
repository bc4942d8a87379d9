import fc from 'fast-check';
import { expect, test } from 'vitest';
import { escapeGlob, globMatcher } from '../../src/base/glob';
import { printable, printableJson, shellQuote } from '../../src/base/text';
import { matchesWildcard } from '../../src/base/wildcard';
import { decodeText, encodeText } from '../../src/storage/text-file';
import { sandbox } from '../support';

const LIVE = /[\0-\x1f\x7f-\x9f\u202e]/;
const anyText = fc.string({
  unit: fc.oneof(
    fc.constantFrom('\x1b', '\x9b', '\u202e', '\n', "'"),
    fc.string({ unit: 'grapheme', maxLength: 1 }),
  ),
});

test('no text or bytes keep a live control character', () => {
  fc.assert(
    fc.property(anyText, fc.uint8Array(), (text, bytes) => {
      for (const safe of [printable(text), printable(Buffer.from(bytes)), printableJson(text)])
        expect(safe).not.toMatch(LIVE);
      expect(JSON.parse(printableJson(text))).toBe(text);
    }),
  );
});

test('a file is written back as it was read, whatever its encoding', () => {
  const file = fc.oneof(
    fc
      .tuple(anyText, fc.constantFrom('utf8', 'utf16le'))
      .map(([text, encoding]) => Buffer.from(`\ufeff${text}`, encoding)),
    fc.uint8Array({ min: 1, max: 250 }).map((bytes) => Buffer.from(bytes)),
    fc
      .array(fc.constantFrom('\xe9', '\xc3\xa9', '\xef\xbb\xbf', '\n', '\r\n'))
      .map((pieces) => Buffer.from(pieces.join(''), 'latin1')),
  );
  fc.assert(
    fc.property(
      file.filter((bytes) => !bytes.includes('\0\0') && (bytes[0] === 0xff || !bytes.includes(0))),
      (bytes) => void expect(encodeText(decodeText(bytes))).toEqual(bytes),
    ),
  );
});

test('long text is escaped as its pieces are', () => {
  const piece = Buffer.concat([Buffer.from('é😀\x1b'), Buffer.of(0xff)]);
  expect(printable(Buffer.concat(Array(20_000).fill(piece)))).toBe('é😀\\x1b\\xff'.repeat(20_000));
});

test('a shell reads a quoted word back exactly', () => {
  const words = fc.sample(fc.string(), 100);
  expect(sandbox().tool('sh', '-c', `printf '%s\\n' ${words.map(shellQuote).join(' ')}`)).toBe(
    `${words.join('\n')}\n`,
  );
});

test('wildcards match as the same regular expression does, without its exponential time', () => {
  const made = (letters) => fc.string({ unit: fc.constantFrom(...letters), maxLength: 8 });
  fc.assert(
    fc.property(made('ab'), made('ab*?'), (text, pattern) => {
      const expected = new RegExp(`^${pattern.replaceAll('?', '.').replaceAll('*', '.*')}$`).test(text);
      expect([matchesWildcard(text, pattern), globMatcher(pattern)(text)]).toEqual([expected, expected]);
    }),
  );
  expect(matchesWildcard('a'.repeat(200), `${'*a'.repeat(50)}b`)).toBe(false);
});

test('a glob has sets and escapes, and leaves hidden names alone', () => {
  expect(['a1', 'b2', 'c3', '.a1'].filter(globMatcher('*[!c][0-2[:upper:]]'))).toEqual(['a1', 'b2']);
  fc.assert(fc.property(fc.string(), (name) => globMatcher(escapeGlob(name))(name)));
});
