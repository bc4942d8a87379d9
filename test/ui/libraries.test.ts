// Each file in patches/ that is not for ssh2.
import { readdirSync, readFileSync } from 'node:fs';
import stringWidth from 'string-width';
import { expect, test } from 'vitest';

const deck = readdirSync('dist')
  .filter((name) => name.endsWith('.cjs'))
  .map((name) => readFileSync(`dist/${name}`, 'utf8'))
  .find((text) => text.includes('ink-root'));

test("Ink is loaded with no top-level await, and without React's developer tools or its own text output", () => {
  expect(deck.match(/react-devtools-core|styledCharsFromTokens|function wrapAnsi/)).toBeNull();
  expect(deck).toContain('This Ink only lays boxes out');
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
