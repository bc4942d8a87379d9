// The holes of a sparse file stay holes.
import { closeSync, ftruncateSync, openSync, statSync, writeSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SparseSink, stretchesOf } from '../../src/files/stage/holes';
import { digest, MIB, noise, skipTest, until, withHost } from '../support';
import { ROUTES, useWay } from '../support/helpers';

const BLOCK = 4096;
const roomOf = (path) => statSync(path).blocks * 512;

function writeSparse(path, size, offsets) {
  const descriptor = openSync(path, 'w');
  ftruncateSync(descriptor, size);
  for (const offset of offsets) writeSync(descriptor, noise(5000, offset), 0, 5000, offset);
  closeSync(descriptor);
  if (roomOf(path) >= size) skipTest('the disk of the temporary folder keeps no holes');
}

test.for(ROUTES)(
  'in new files and in replaced ones: $name',
  async ({ way, copy, from, to, source, target }) => {
    const { box } = await withHost();
    useWay(box, way);
    const files = {
      smallest: [256 * 1024, [100_000]],
      'only-a-hole': [3 * MIB, []],
      'ends-in-data': [12 * MIB, [12 * MIB - 5000]],
      'ends-in-a-hole': [12 * MIB + 1, [0, 5 * MIB + 17]],
    };
    const tree = box.folder(`${from}/tree`);
    for (const added of [[], [200_000]]) {
      for (const [name, [size, offsets]] of Object.entries(files))
        writeSparse(`${tree}/${name}`, size, [...offsets, ...added]);
      expect(await box.sshdeck(copy, '-r', source('tree'), target('.'))).toMatchObject({ status: 0 });
      for (const name of Object.keys(files)) {
        const arrived = box.path(`${to}/tree/${name}`);
        expect(digest(arrived), name).toBe(digest(`${tree}/${name}`));
        expect(roomOf(arrived), name).toBeLessThanOrEqual(roomOf(`${tree}/${name}`) + 4 * BLOCK);
      }
    }
  },
);

test.for(ROUTES)(
  'a copy that is killed in a long hole resumes there: $name',
  async ({ way, copy, from, to, source, target }) => {
    const { box } = await withHost();
    useWay(box, way);
    writeSparse(box.path(`${from}/disk`), 128 * MIB, [0]);
    const first = box.launch([copy, '-l', '20M', source('disk'), target('.')]);
    const records = 'home/.local/state/sshdeck/resume';
    const confirmed = (name) =>
      name.endsWith('.json') && JSON.parse(box.read(`${records}/${name}`)).confirmed;
    await until(() => box.list(records).some((name) => confirmed(name) >= 16 * MIB));
    first.child.kill('SIGKILL');
    await first.ended;
    const { stdout } = await box.sshdeck(copy, '--json', source('disk'), target('.'));
    expect(JSON.parse(stdout).resumedBytes).toBeGreaterThanOrEqual(16 * MIB);
    expect(digest(box.path(`${to}/disk`))).toBe(digest(box.path(`${from}/disk`)));
    expect(roomOf(box.path(`${to}/disk`))).toBeLessThan(MIB);
  },
);

const lengths = fc.oneof(
  fc.integer({ min: 1, max: 3 * BLOCK }),
  fc.constantFrom(1, BLOCK - 1, BLOCK, BLOCK + 1, 2 * BLOCK),
);
/** Runs of zeros and of other bytes, which often end at or beside the edge of a block. */
const contents = fc
  .array(fc.tuple(lengths, fc.constantFrom(0, 0, 1, 255)), { minLength: 1, maxLength: 10 })
  .map((runs) => Buffer.concat(runs.map(([length, byte]) => Buffer.alloc(length, byte))));

test('stretches are exactly the blocks that hold something, at any offset', () => {
  const check = (data, offset) => {
    const blockOf = (index) => Math.floor((offset + index) / BLOCK);
    const used = new Set();
    for (const [index, byte] of data.entries()) if (byte !== 0) used.add(blockOf(index));
    const covered = Buffer.alloc(data.length);
    let previousEnd = -1;
    for (const { start, end } of stretchesOf(data, offset)) {
      expect(previousEnd < start && start < end && end <= data.length).toBe(true);
      covered.fill(1, start, end);
      previousEnd = end;
    }
    expect(covered.findIndex((isCovered, index) => Boolean(isCovered) !== used.has(blockOf(index)))).toBe(-1);
  };
  fc.assert(fc.property(contents, fc.oneof(lengths, fc.constantFrom(0, 2 ** 32 + 5)), check));
});

test('any content, cut anywhere and written over old bytes, comes out the same, with its holes', async () => {
  const check = async (data, chunk, cut, oldPercent) => {
    const oldLength = Math.floor((data.length * oldPercent) / 100);
    const disk = Buffer.alloc(data.length).fill(7, 0, oldLength);
    const written = Buffer.alloc(data.length);
    let length = oldLength;
    const write = async (offset, slices) => {
      const end = offset + Buffer.concat(slices).copy(disk, offset);
      written.fill(1, offset, end);
      length = Math.max(length, end);
    };
    const sink = new SparseSink({ chunkSize: chunk, write }, oldLength, oldLength);
    for (let offset = 0; offset < data.length; offset += chunk) {
      const piece = data.subarray(offset, offset + chunk);
      await sink.write(offset, [piece.subarray(0, cut), piece.subarray(cut)]);
      expect(sink.length).toBeLessThanOrEqual(length);
    }
    await sink.endAt(data.length);
    expect([length, disk.equals(data)]).toEqual([data.length, true]);
    // The last block may hold the byte that gives the length, and a chunk that starts among old bytes is written whole.
    const first = Math.ceil(oldLength / chunk) * chunk;
    for (let start = first; start + BLOCK < data.length; start += BLOCK) {
      const blockOf = (bytes) => bytes.subarray(start, start + BLOCK);
      if (!blockOf(data).some(Boolean)) expect(blockOf(written).some(Boolean), `at ${start}`).toBe(false);
    }
  };
  const chunks = fc.integer({ min: 1, max: 4 }).map((blocks) => blocks * BLOCK);
  await fc.assert(fc.asyncProperty(contents, chunks, lengths, fc.oneof(fc.constant(0), fc.nat(100)), check));
});
