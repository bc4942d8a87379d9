// What helpers print and read.

import { createHash } from 'node:crypto';
import { lstatSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { Duplex } from 'node:stream';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fromKey, joinPath, pathKey } from '../../src/base/byte-path';
import { formatMode, parseMode } from '../../src/base/file-mode';
import * as codec from '../../src/files/helper/codec';
import { ResidentHelper } from '../../src/files/helper/resident';
import { startLocally } from '../../src/files/helper/script';
import { HelperSession, ReplySplitter } from '../../src/files/helper/session';
import { LocalFileSystem } from '../../src/files/local/local';
import { parseListing } from '../../src/files/shell-only/shell-files';
import { ProtocolError, WireReader } from '../../src/net/wire';
import { need, sandbox } from '../support';
import { check } from '../support/arbitraries';

const bytes = (maxLength) => fc.uint8Array({ maxLength, size: 'max' }).map((array) => Buffer.from(array));
const name = fc
  .uint8Array({ minLength: 1, maxLength: 20 })
  .map((array) => Buffer.from(array).toString('latin1').replace(/[\0/]/g, ' '));

const plainName = name.filter((name) => name !== '.' && name !== '..');
const files = fc.uniqueArray(
  fc.record({
    name: plainName,
    data: bytes(1500),
    mode: fc.nat(0o777).map((mode) => mode | 0o400),
    mtime: fc.nat(2 ** 31 - 1),
  }),
  { selector: ({ name }) => name, minLength: 1, maxLength: 5 },
);
const steps = fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 1 });
const disk = new LocalFileSystem('/');

function cutUp(all, steps) {
  const chunks = [];
  for (let at = 0; at < all.length; at += chunks.at(-1).length)
    chunks.push(all.subarray(at, at + steps[chunks.length % steps.length]));
  return chunks;
}

/** The real helper.py on this machine, trusted as that of a server would be. */
function startHelper(box) {
  need('python3');
  const helper = new ResidentHelper(disk, {
    start: startLocally,
    mayAdd: () => false,
    compareViews: async () => () => ({ hasSamePaths: true, mayReplaceSftp: true, umask: 0o022 }),
    allowsChanges: async () => true,
  });
  box.cleanups.push(() => helper.pool.close());
  return helper.pool.session('essential').then(() => helper);
}

async function resultOf(answering) {
  const answer = await answering;
  expect(answer).toMatchObject({ state: 'done' });
  return answer.value;
}

test('any answers come out whole, however the output is cut up', () => {
  // Near misses of the mark, which random bytes would never be.
  const piece = fc.oneof(
    bytes(30),
    fc.constantFrom('\n', '\nthe-mar', '\nthe-mark\n', '.the-mark 0\n').map(fromKey),
  );
  const output = fc
    .array(piece, { maxLength: 5 })
    .map((pieces) => Buffer.concat(pieces))
    // The real mark is random, so no output holds it.
    .filter((bytes) => !bytes.includes('\nthe-mark '));
  const answer = fc.record({ status: fc.nat(9), output }, { noNullPrototype: true });
  check(fc.tuple(fc.array(answer), steps), ([answers, steps]) => {
    const all = Buffer.concat(
      answers.flatMap(({ status, output }) => [output, Buffer.from(`\nthe-mark ${status}\n`)]),
    );
    const splitter = new ReplySplitter('the-mark');
    expect(cutUp(all, steps).flatMap((chunk) => splitter.push(chunk))).toEqual(answers);
  });
});

test('nothing is sent before the mark of the launch line, whatever comes first and however it is cut up', () =>
  fc.assert(
    fc.asyncProperty(bytes(200), steps, async (noise, steps) => {
      let sent = '';
      const stream = new Duplex({
        read() {},
        write(chunk, _, done) {
          sent += chunk;
          done();
        },
      });
      const scripts = { python: 'the script', sh: '' };
      const starting = HelperSession.start(async () => stream, scripts, new AbortController().signal);
      await new Promise(setImmediate);
      const all = Buffer.concat([noise, fromKey('\nsshdeck-helper python\n')]);
      for (const chunk of cutUp(all, steps)) {
        expect(sent).toBe('');
        stream.emit('data', chunk);
      }
      const session = await starting;
      session.close();
      expect([session.preamble, sent]).toEqual([pathKey(all), expect.stringMatching(/the script$/)]);
    }),
  ));

test('any files that the helper makes are placed, listed, read and removed as they were given', async () => {
  const box = sandbox();
  const helper = await startHelper(box);
  const root = fromKey(box.folder('files'));
  let runs = 0;
  await fc.assert(
    fc.asyncProperty(plainName, files, async (folderName, files) => {
      const top = joinPath(root, `${runs++}`);
      const folder = joinPath(top, fromKey(folderName));
      mkdirSync(top);
      await resultOf(helper.mutations.commit([{ kind: 'make folder', path: folder, mode: 0o777 }]));
      const paths = files.map(({ name }) => joinPath(folder, fromKey(name)));
      const hidden = files.map(({ data, mode, mtime }, index) => ({
        path: joinPath(root, `hidden${index}`),
        data,
        mode: 0o600,
        attributes: { mode, mtime, atime: mtime },
      }));
      const made = await resultOf(helper.create(hidden));
      const placings = paths.map((path, index) => ({
        kind: 'place',
        path,
        expected: 'nothing',
        staged: { path: hidden[index].path, stats: made[index] },
      }));
      await resultOf(helper.mutations.commit(placings));
      const stats = files.map(({ data, mode, mtime }) => ({
        size: data.length,
        mode: 0o100000 | mode,
        mtime,
      }));
      const contents = files.map(({ data }) => data);
      expect(paths.map((path) => readFileSync(path))).toEqual(contents);
      expect(paths.map((path) => lstatSync(path))).toMatchObject(
        stats.map(({ size, mode, mtime }) => ({ size, mode, mtimeMs: mtime * 1000 })),
      );

      const listings = await resultOf(helper.list([top], []));
      expect([...listings.get(pathKey(top)).entries]).toMatchObject([[folderName, { kind: 'folder' }]]);
      const { entries } = listings.get(pathKey(folder));
      expect([entries.size, files.map(({ name }) => entries.get(name))]).toMatchObject([files.length, stats]);
      const looks = await resultOf(helper.look([...paths, hidden[0].path]));
      expect(looks).toMatchObject([...stats.map((stats) => ({ stats })), { state: 'absent' }]);
      const listed = paths.map((path, index) => ({ path, stats: looks[index].stats }));
      expect(await resultOf(helper.read(listed))).toEqual(contents);
      // A checksum's path is a word of the request's line, and so is escaped in another way.
      expect(await resultOf(helper.checksum(paths[0], contents[0].length))).toBe(
        createHash('sha256').update(contents[0]).digest('hex'),
      );

      const removals = listed.map(({ path, stats }) => ({ kind: 'remove', path, expected: stats }));
      await resultOf(helper.mutations.commit(removals));
      expect(readdirSync(folder)).toEqual([]);
    }),
    // Each run makes real files, and takes seven round trips.
    { numRuns: fc.readConfigureGlobal().numRuns / 5 },
  );
});

test("a listing of the helper's that is cut short is turned down", async () => {
  const box = sandbox();
  const session = await resultOf((await startHelper(box)).pool.session('essential'));
  for (const name of ['a', 'bb', 'c\nc']) box.write(`files/${name}`, name);
  const input = [codec.encodeList([fromKey(box.path('files'))], [])];
  const { output } = await session.ask({ words: ['list', 100], input });
  const decode = (length) => codec.decodeListings(new WireReader(output.subarray(0, length)), disk);
  expect(decode(output.length).get(box.path('files')).entries.size).toBe(3);
  for (let length = 1; length < output.length; length++) expect(() => decode(length)).toThrow(ProtocolError);
});

test("a shell's listing gives any names, and ls's modes are read as they are written", () => {
  check(
    fc.tuple(fc.uniqueArray(name), fc.constantFrom(0o100000, 0o40000, 0o120000), fc.nat(0o7777)),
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
      expect(() => codec.decodeListings(new WireReader(noise), disk)).toThrow(ProtocolError);
      expect(() => parseListing(noise)).toThrow(ProtocolError);
    },
  );
});

test('any bytes are read as an answer, or else fail as a broken protocol', () => {
  const path = fromKey('/file');
  const decoders = fc.constantFrom(
    (reader) => codec.decodeLook(reader, disk, path),
    (reader) => codec.decodeListings(reader, disk),
    (reader) => codec.decodeRead(reader, disk, { path, stats: { size: 1 } }),
    (reader) => codec.decodeCreated(reader, disk, path),
    (reader) => codec.decodeOutcome(reader, disk, { kind: 'place', path }),
    (reader) => codec.decodeSums(reader, 2),
    codec.decodeChecksum,
  );
  // Mostly small numbers, so that tags and lengths make sense and the decoders get further.
  const likely = fc.array(fc.oneof(fc.constant(0), fc.nat(5), fc.nat(255)), { maxLength: 80, size: 'max' });
  check(fc.tuple(decoders, likely), ([decode, numbers]) => {
    try {
      decode(new WireReader(Buffer.from(numbers)));
    } catch (error) {
      expect(error).toBeInstanceOf(ProtocolError);
    }
  });
});
