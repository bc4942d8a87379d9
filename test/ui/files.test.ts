// The parsers and the small decisions behind the Files tab.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Failure } from '../../src/base/errors';
import { widthOf } from '../../src/base/width';
import { MemorySource, readAt } from '../../src/files/reading/source';
import { leaveOut } from '../../src/files/sync';
import { excluder } from '../../src/files/sync/excludes';
import { formatInfo, parseInfo } from '../../src/files/trash/info';
import { diffLines } from '../../src/ui/files/diff/lines';
import { shortenAmong } from '../../src/ui/files/names';
import { parseRenamings } from '../../src/ui/files/rename-many';
import { splitPatterns } from '../../src/ui/files/sync/form';
import { colouredLine } from '../../src/ui/files/viewer/colours';
import { formatsFor } from '../../src/ui/files/viewer/formats';
import { LineNumbers } from '../../src/ui/files/viewer/line-numbers';
import { MatchingLines } from '../../src/ui/files/viewer/matching-lines';
import { plainText } from '../../src/ui/widgets/line';

const effort = [new AbortController().signal, () => {}];
const stringOf = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 30, size: 'max' });

test("any path comes back from the trash's note, and a note never names a path that is not plain", () => {
  const name = fc.uint8Array({ min: 1, minLength: 3 }).filter((bytes) => !bytes.includes(0x2f));
  fc.assert(
    fc.property(name, (bytes) => {
      const origin = Buffer.concat([Buffer.from('/home/'), bytes]);
      expect(parseInfo(formatInfo(origin, new Date(1e12)))).toEqual({ origin, deletedAt: new Date(1e12) });
    }),
  );
  fc.assert(
    fc.property(stringOf('/', '.', 'a', '%2e', '%2F', '%00', '%', '\r\n'), (path) => {
      const origin = parseInfo(Buffer.from(`[Trash Info]\r\nPath=${path}\r\n`))?.origin ?? '/a';
      expect(String(origin)).toMatch(/^\/(?!(.*\/)?\.\.?(\/|$))[^\0]+$/);
    }),
  );
});

test("a log's colours become styles, and nothing else of it stays live", () => {
  expect(colouredLine(Buffer.from('a\x1b[1;38;5;9mb\x1b[K\x1b[8;22m\tc\x1b[md\r\n'))).toEqual([
    'a',
    { text: 'b', style: { bold: true, color: 'ansi256(9)' } },
    { text: '      c', style: { bold: false, dimColor: false, color: 'ansi256(9)' } },
    'd',
  ]);
  fc.assert(
    fc.property(
      stringOf('\x1b', '[', ']', '38', '2', '5', '999', ';', 'm', '\x07', '\x9b', 'é', '\r'),
      (text) => {
        for (const span of colouredLine(Buffer.from(text))) {
          expect(span.text ?? span).not.toMatch(/\p{Cc}/u);
          expect(span.style?.color ?? 'red').toMatch(/^([a-zB]+|ansi256\(\d+\)|rgb\(\d+,\d+,\d+\))$/);
        }
      },
    ),
  );
});

test('the filter gives what grep gives, with its numbers, however the file grows', async () => {
  await fc.assert(
    fc.asyncProperty(
      fc.array(stringOf('a', 'b', 'ab', '\n', '.'.repeat(3000)), { maxLength: 4 }),
      async (parts) => {
        const file = new MemorySource({});
        const [format] = formatsFor(Buffer.from('text'));
        const matching = new MatchingLines(file, {}, format, format.needle('bab'));
        for (const part of parts) {
          file.append(Buffer.from(part));
          await matching.catchUp(...effort);
        }
        const all = parts.join('').split(/(?<=\n)/);
        const wanted = all.flatMap((line, index) =>
          line.includes('bab') ? { line, number: index + 1 } : [],
        );
        expect(String(await readAt(matching.source, 0, 1e6))).toBe(wanted.map(({ line }) => line).join(''));
        if (wanted.length === 0) return;
        const { origin, number } = matching.lineAt(matching.source.size - 1);
        expect([number, await new LineNumbers(file, format).at(origin, ...effort)]).toEqual([
          wanted.at(-1).number,
          number,
        ]);
      },
    ),
  );
});

test('edited names are read in any encoding and line ending, and never lead to another folder', () => {
  const edited = [Buffer.from('\ufeffé\r\nb\r\n\r\n'), Buffer.from('\ufeffé\nb', 'utf16le')];
  for (const bytes of edited) expect(parseRenamings(['a', 'b'], bytes)).toEqual([['a', 'é']]);
  fc.assert(
    fc.property(
      fc.array(
        stringOf('a', '.', '/', 'd/').map((text) => text.slice(0, 4)),
        { maxLength: 3 },
      ),
      (lines) => {
        try {
          for (const [, to] of parseRenamings(['d/x', 'd/y'], Buffer.from(lines.join('\n'))))
            expect(to).toMatch(/^d\/(?!\.\.?$)[^/]+$/);
        } catch (error) {
          if (!(error instanceof Failure)) throw error;
        }
      },
    ),
  );
});

test('patterns are parted at spaces outside quotes', () => {
  expect(splitPatterns(`*.log 'My Photos' "a b"/c My\\ Music \\#x it's`)).toEqual([
    '*.log',
    'My Photos',
    'a b/c',
    'My Music',
    '\\#x',
    "it's",
  ]);
  fc.assert(
    fc.property(fc.array(stringOf('a', ' ', '"', '\\', '*').filter(Boolean)), (patterns) => {
      expect(splitPatterns(patterns.map((pattern) => `'${pattern}'`).join(' '))).toEqual(patterns);
    }),
  );
});

test('names of a series stay different when they are cut, and fit', () => {
  fc.assert(
    fc.property(
      stringOf('ab', '-', '日'),
      stringOf('cd', '.'),
      fc.integer({ min: 12, max: 40 }),
      (start, end, width) => {
        const names = ['08', '09', '10', '11'].map((day) => `${start}-long-shared-${day}-shared-too${end}`);
        const cut = names.map((name, at) =>
          shortenAmong(name, [names[at - 1], names[at + 1]].filter(Boolean), width),
        );
        expect([new Set(cut).size, Math.max(width, ...cut.map(widthOf))]).toEqual([4, width]);
      },
    ),
  );
});

test('a line that is left out takes along what depends on it, and becomes an exclude for itself alone', () => {
  const add = (relative) => ({ action: 'add', relative });
  const gone = (relative, under, action = 'delete') => ({ action, relative, under });
  const steps = [
    add('new'),
    add('new/a'),
    add('n[1]*'),
    gone('old', 'old'),
    gone('old/a', 'old'),
    gone('old/b', 'old'),
  ];
  steps.push(gone('x', 'x', 'replace'), gone('x/a', 'x', 'replace'), gone('x/b', 'x', 'replace'), add('x'));
  const plan = leaveOut({ steps, options: {} }, new Set(['new', 'n[1]*', 'old/a', 'x/a']));
  expect(plan.steps).toEqual([gone('old/b', 'old')]);
  const isExcluded = excluder(plan.options.exclude);
  expect(['n[1]*', 'n1', 'n[1]b', 'sub/new'].map((path) => isExcluded(path, false))).toEqual([
    true,
    false,
    false,
    false,
  ]);
});

test.for([
  ['a\n', 'a\n', 'are the same'],
  ['a\n', 'a\r\n', 'only in their line endings'],
  ['a\0\0\0\x01', 'b', 'not text'],
  ['a\r\nb\r\n', 'a\r\n\x1b[2Jc\r\n', '-b\n+\\x1b[2Jc'],
])('the diff of %j and %j says: %s', ([before, after, said]) => {
  expect(diffLines(Buffer.from(before), Buffer.from(after)).map(plainText).join('\n')).toContain(said);
});
