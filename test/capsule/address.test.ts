import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formatAddress, parseAddress, resolveLink, withInput } from '../../src/capsule/address';
import { fileNameFor } from '../../src/capsule/content';
import { parseGemtext } from '../../src/capsule/gemtext';
import { AddressError } from '../../src/capsule/shell-words';

test.each([
  ['example.org', { host: 'example.org', user: 'capsule', command: [] }],
  ['[::1]:2000', { host: '::1', port: 2000 }],
  ['gemcap://h:7/a b.gmi#top', { port: 7, command: ['gemini', '/a%20b.gmi'] }],
  ['capsule@h:/a', { host: 'h', command: ['gemini', '/a'] }],
  ['h/a', { host: 'h', command: ['gemini', '/a'] }],
  ['ssh $(capsule h) cat a # .gmi', { host: 'h', user: 'capsule', command: ['cat', 'a'], extension: '.gmi' }],
  ['ssh -p7 git@h -p 8 say \\$5 "a;b"', { user: 'git', port: 8, command: ['say', '$5', 'a;b'] }],
  [
    'ssh capsule@h post <<EOF\nname A B\ncost \\$5\nEOF # .txt',
    {
      parameters: [
        ['name', 'A B'],
        ['cost', '$5'],
      ],
      extension: '.txt',
    },
  ],
  ['scp -P 7 capsule@h:/a.zip .', { port: 7, command: ['scp', '-f', '/a.zip'] }],
])('%j is read', (text, expected) => expect(parseAddress(text)).toMatchObject(expected));

test.each([
  'ssh capsule@h cat $(id)',
  'ssh capsule@h cat "$HOME"',
  'ssh capsule@h cat `id`',
  'ssh capsule@h a | sh',
  'ssh capsule@h a > b',
  'ssh capsule@h a < /etc/passwd',
  'ssh capsule@h a; b',
  'ssh capsule@h a\nb',
  'ssh -oProxyCommand=id capsule@h',
  'ssh capsule@h -A',
  'ssh $(capsule $(id))',
  'ssh capsule@h a <<EOF\nkey $HOME\nEOF',
  'ssh capsule@h a <<EOF\nnever ended',
  'gemcap://h/$(id)',
  'gemcap://../a',
  'scp -S evil capsule@h:/a .',
  'https://h/',
  'h\x1b[2J',
])('%j is refused', (text) => expect(() => parseAddress(text)).toThrow(AddressError));

test.each([
  ['gemcap://h/a/b.gmi', '../../../c?q', 'gemcap://h/c?q'],
  ['gemcap://h/a/', 'b', 'gemcap://h/a/b'],
  ['h:7', '/b', 'gemcap://h:7/b'],
  ['h', '//other/b', 'gemcap://other/b'],
  ['ssh capsule@h cat docs/a.gmi', 'b.gmi', 'ssh capsule@h cat /docs/b.gmi'],
])('from %s, the link %s leads to %s', (base, link, expected) =>
  expect(formatAddress(resolveLink(link, parseAddress(base)))).toBe(expected),
);

const text = fc.string({ unit: fc.constantFrom(...'ab /.-#$`|;&<>()\\\'"é%?:@EOF') });

test('every address survives being written and read again', () => {
  const word = text.filter((value) => !value.startsWith('-'));
  const address = fc.record({
    host: fc.oneof(
      fc.domain().filter((name) => name.length < 200),
      fc.ipV4(),
      fc.ipV6(),
    ),
    port: fc.option(fc.integer({ min: 1, max: 65535 }), { nil: undefined }),
    user: fc.constantFrom('capsule', 'git'),
    command: fc.oneof(
      fc.array(word),
      fc.tuple(fc.constant('gemini'), word),
      fc.tuple(fc.constant('scp'), fc.constant('-f'), word),
    ),
    parameters: fc.array(fc.tuple(fc.stringMatching(/^\w{1,8}$/), text), { maxLength: 3 }),
    extension: fc.constantFrom(undefined, '.gmi'),
  });
  fc.assert(
    fc.property(address, (original) => void expect(parseAddress(formatAddress(original))).toEqual(original)),
  );
});

test('any text is refused, or gives a plain host and a plain file name', () => {
  const start = fc.constantFrom(
    '',
    'ssh ',
    'ssh capsule@h ',
    'scp capsule@h:',
    'gemcap://',
    '//',
    'ssh $(capsule ',
  );
  fc.assert(
    fc.property(
      start,
      fc.oneof(text, fc.string({ unit: 'binary' })),
      fc.boolean(),
      (prefix, rest, asLink) => {
        let address = parseAddress('gemcap://h/a');
        try {
          address = asLink ? resolveLink(prefix + rest, address) : parseAddress(prefix + rest);
        } catch (error) {
          expect(error).toBeInstanceOf(AddressError);
        }
        expect(`${address.user}@${address.host}`).toMatch(/^\w[\w.+-]*@[\w:][\w.:-]*$/);
        expect(fileNameFor(address)).toMatch(/^[^./][^/]*$/);
        expect(withInput(parseAddress('gemcap://h/a?old'), rest).command[1]).toMatch(/^\/a\?[\w.~%-]*$/);
      },
    ),
  );
});

test('gemtext is read line by line, and a command keeps its here-document', () => {
  const page =
    '## Two\r\n* item\n> quote\n=> /a The label\n```alt\n=> /not-a-link\nscp capsule@h:/f .\n```\n=> ssh capsule@h post <<EOF\nname x\nEOF\nafter\n';
  expect(parseGemtext(page)).toEqual([
    { kind: 'heading', level: 2, text: 'Two' },
    { kind: 'item', text: 'item' },
    { kind: 'quote', text: 'quote' },
    { kind: 'link', text: 'The label', target: '/a' },
    { kind: 'preformatted', text: '=> /not-a-link' },
    { kind: 'link', text: 'scp capsule@h:/f .', target: 'scp capsule@h:/f .' },
    { kind: 'link', text: 'ssh capsule@h post <<EOF', target: 'ssh capsule@h post <<EOF\nname x\nEOF' },
    { kind: 'text', text: 'after' },
  ]);
});

test('any gemtext gives no more lines than it has', () => {
  const line = fc
    .tuple(fc.constantFrom('', '=>', '=> ssh capsule@h <<EOF', 'EOF', '```', '#', '* ', '>'), text)
    .map((parts) => parts.join(''));
  fc.assert(
    fc.property(
      fc.array(line, { minLength: 1 }),
      (lines) => void expect(parseGemtext(lines.join('\n')).length).toBeLessThanOrEqual(lines.length),
    ),
  );
});
