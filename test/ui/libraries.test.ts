// Each file in patches/ that is not for ssh2.
import { readdirSync, readFileSync } from 'node:fs';
import stringWidth from 'string-width';
import { expect, test } from 'vitest';
import { NARROW, QuickSegmenter } from '../../src/base/segmenter';

const deck = readdirSync('dist')
  .filter((name) => name.endsWith('.cjs'))
  .map((name) => readFileSync(`dist/${name}`, 'utf8'))
  .find((text) => text.includes('ink-root'));

test("Ink is loaded without React's developer tools, and no patch touches how it renders", () => {
  expect(deck).not.toContain('react-devtools-core');
  const patched = readdirSync('node_modules/ink/build').filter((name) => name.endsWith('.unpatched'));
  expect(patched).toEqual(['reconciler.js.unpatched']);
});

test('Yoga is ready as soon as it is loaded', async () => {
  expect(readFileSync('node_modules/yoga-layout/dist/src/index.js', 'utf8')).not.toContain('await');
  const node = (await import('yoga-layout')).default.Node.create();
  node.calculateLayout(7, 3);
  expect(node.getComputedLayout()).toMatchObject({ width: 7, height: 3 });
});

test('string-width has no Unicode table in a literal, and still measures', () => {
  expect(readFileSync('node_modules/string-width/index.js', 'utf8')).not.toMatch(/= \/.*\\p\{/);
  expect(['a', '漢', '👩‍👩‍👧', 'e\u0301', 'का'].map((text) => stringWidth(text))).toEqual([1, 2, 2, 1, 2]);
});

test('what is taken for narrow without a look at the tables is narrow, and a grapheme by itself', () => {
  const all = Array.from({ length: 0x2800 }, (_, code) => String.fromCharCode(code)).filter((each) =>
    NARROW.test(each),
  );
  const text = all.join('');
  // An accent keeps both from their short cuts.
  expect(stringWidth(`${text}e\u0301`)).toBe(all.length + 1);
  expect([...new QuickSegmenter().segment(`${text}e\u0301`)].map(({ segment }) => segment)).toEqual([
    ...all,
    'e\u0301',
  ]);
  expect(stringWidth('╭─ a… ▸●╮')).toBe(9);
});
