// What helpers print and read.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formatMode, parseMode } from '../../src/base/file-mode';
import { readArchive, writeArchive } from '../../src/files/bulk/archive';
import { parseFindOutput } from '../../src/files/bulk/find-output';
import { AnswerSplitter } from '../../src/files/helpers/session';
import { parseListing } from '../../src/files/shell-only/shell-files';
import { ProtocolError } from '../../src/net/wire';

const check = (arbitrary, test) => fc.assert(fc.property(arbitrary, (value) => void test(value)));
const bytes = (maxLength) => fc.uint8Array({ maxLength, size: 'max' }).map((array) => Buffer.from(array));
const name = fc
  .uint8Array({ minLength: 1, maxLength: 20 })
  .map((array) => Buffer.from(array).toString('latin1').replace(/[\0/]/g, ' '));

test('any answers come out whole, however the output is cut up', () => {
  const answer = fc.record({ status: fc.nat(9), output: bytes(80) }, { noNullPrototype: true });
  check(fc.tuple(fc.array(answer), fc.integer({ min: 1, max: 60 })), ([answers, step]) => {
    const all = Buffer.concat(
      answers.flatMap(({ status, output }) => [output, Buffer.from(`\nthe-mark ${status}\n`)]),
    );
    const splitter = new AnswerSplitter('the-mark');
    const found = [];
    for (let at = 0; at < all.length; at += step) found.push(...splitter.push(all.subarray(at, at + step)));
    expect(found).toEqual(answers);
  });
});

test('any archive gives back its files, and one that is cut short gives nothing', () => {
  const path = fc
    .array(fc.stringMatching(/^[a-zé語 ]{1,60}$/), { minLength: 1, maxLength: 6 })
    .map((names) => names.join('/'));
  const files = fc.uniqueArray(fc.record({ path, data: bytes(1500), mode: fc.nat(0o777) }), {
    selector: ({ path }) => path,
    maxLength: 5,
  });
  check(fc.tuple(files, fc.nat()), ([files, cut]) => {
    const archive = writeArchive(
      files.map(({ path, ...rest }) => ({ relative: Buffer.from(path), ...rest })),
    );
    expect([...readArchive(archive)].map(([path, { data }]) => [path, data])).toEqual(
      files.map(({ path, data }) => [path, data]),
    );
    expect(readArchive(archive.subarray(0, cut % (archive.length - 1023)))).toBeUndefined();
  });
});

test("find's records give each folder its entries, with any names", () => {
  check(fc.tuple(name, fc.array(name, { minLength: 1 })), ([folder, names]) => {
    const records = [
      `d 9 755 1 2 3 4 ${folder}`,
      ...names.map((each) => `f 5 4644 1 2 3 4 ${folder}/${each}`),
    ];
    const listing = parseFindOutput(Buffer.from(`${records.join('\0')}\0`, 'latin1'));
    expect(listing('').map(({ name, kind }) => [name.toString('latin1'), kind])).toEqual([
      [folder, 'folder'],
    ]);
    expect(listing(folder).map(({ name, mode }) => [name.toString('latin1'), mode])).toEqual(
      names.map((each) => [each, 0o104644]),
    );
  });
});

test("a shell's listing gives any names, and ls's modes are read as they are written", () => {
  check(
    fc.tuple(fc.array(name), fc.constantFrom(0o100000, 0o40000, 0o120000), fc.nat(0o7777)),
    ([names, type, rights]) => {
      const mode = formatMode(type | rights);
      const output = `${names.map((each) => `${each}/`).join('')}/${names.map(() => `${mode}+ 1 2 3 4\n`).join('')}`;
      expect(parseListing(Buffer.from(output, 'latin1')).map(({ name }) => name.toString('latin1'))).toEqual(
        names,
      );
      expect(parseMode(mode)).toBe(type | rights);
    },
  );
});

test('any noise is turned down', () => {
  check(
    bytes(2048).filter(({ length }) => length > 600),
    (noise) => {
      expect([readArchive(noise)?.size ?? 0, parseFindOutput(noise)?.('')]).toEqual([0, undefined]);
      expect(() => parseListing(noise)).toThrow(ProtocolError);
    },
  );
});
