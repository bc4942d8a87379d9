// Pacing, and the spreading of a file over connections, on a fake clock.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { sleep } from '../../src/base/async';
import { LinkError } from '../../src/base/errors';
import { Flow } from '../../src/files/flow';
import { Dispatcher } from '../../src/files/line/dispatcher';
import { Sampler } from '../../src/files/line/sampler';
import { pump } from '../../src/files/pump';
import { PacedFile } from '../../src/files/remote/paced-file';
import { MIB, never, noise } from '../support';
import { FakeClock } from '../support/clock';

const factsOf = (roundTrip) => ({ quickestMilliseconds: () => roundTrip, isGateway: () => false });

/** Sends through one queue for some seconds. `othersQueue` gives what other traffic adds to it at a time. */
async function simulate({ roundTrip, rate, seconds, othersQueue = () => 0 }) {
  const clock = new FakeClock(1);
  const dispatcher = new Dispatcher([{ isAdded: false, takesWork: true }], factsOf(roundTrip), clock);
  const seen = { inFlight: 0, mostInFlight: 0, queue: 0, freeAt: 0 };
  const send = async (_, from, to) => {
    seen.inFlight += to - from;
    seen.mostInFlight = Math.max(seen.mostInFlight, seen.inFlight);
    seen.queue = Math.max(0, seen.freeAt - clock.now());
    seen.freeAt = clock.now() + seen.queue + (1000 * (to - from)) / rate;
    await sleep(seen.freeAt - clock.now() + roundTrip + othersQueue(clock.now()), never, clock);
    seen.inFlight -= to - from;
  };
  void dispatcher.carry({ length: 2 ** 50, mayUse: () => true, send });
  await clock.advance(1000 * seconds);
  return { ...seen, share: dispatcher.deliveredBytes / seconds / rate };
}

describe('pacing', () => {
  test.each([
    [200 * MIB, 50],
    [2.5 * MIB, 40],
    [50 * MIB, 300],
  ])('fills a line of %i bytes a second and %i ms, and keeps its queue short', async (rate, roundTrip) => {
    const { share, queue } = await simulate({ roundTrip, rate, seconds: 30 });
    expect(share).toBeGreaterThan(0.9);
    expect(queue).toBeLessThan(150);
  });

  test.each([32_000, 125_000])('leaves room for a shell on a line of %i bytes a second', async (rate) => {
    const { share, queue } = await simulate({ roundTrip: 50, rate, seconds: 300 });
    expect(share).toBeGreaterThan(0.9);
    expect(queue).toBeLessThan(2500);
  });

  test('bounds what is in flight on an endless line', async () => {
    expect((await simulate({ roundTrip: 300, rate: 1e12, seconds: 8 })).mostInFlight).toBeLessThan(40 * MIB);
  });

  test("is not starved by someone else's queue, and shortens its own when that has gone", async () => {
    const othersQueue = (time) => (time > 5000 && time < 100_000 ? 250 : 0);
    const { share, queue } = await simulate({ roundTrip: 40, rate: 2.5 * MIB, seconds: 120, othersQueue });
    expect(share).toBeGreaterThan(0.75);
    expect(queue).toBeLessThan(150);
  });
});

/** Four connections to one file. Each request takes a seeded time, and an added connection may fail at any. */
function spreadFile(clock, data, isWritten, failOneIn) {
  const carriers = [0, 1, 2, 3].map((index) => ({
    isAdded: index > 0,
    takesWork: true,
    bytes: 0,
    abandon() {
      this.takesWork = false;
    },
  }));
  const fileOn = (carrier) => {
    const travel = async (bytes) => {
      await sleep(1 + clock.roll(20), never, clock);
      if (carrier.isAdded && clock.roll(failOneIn) === 0)
        throw clock.roll(2) ? new LinkError('cut') : new Error('EIO');
      carrier.bytes += bytes;
    };
    return {
      chunkSize: 100_000,
      stat: async () => ({ kind: 'file', size: data.length, mtime: 1 }),
      close: async () => {},
      async read(offset, length) {
        await travel(length);
        const isShort = length > 1024 && clock.roll(20) === 0;
        const slice = data.subarray(offset, offset + (isShort ? 1 + clock.roll(length) : length));
        return slice.length > 0 ? [slice] : [];
      },
      async write(offset, slices) {
        const bytes = Buffer.concat(slices);
        await travel(bytes.length);
        bytes.copy(data, offset);
      },
    };
  };
  const dispatcher = new Dispatcher(carriers, factsOf(1), clock);
  const line = {
    pieces: { up: dispatcher, down: dispatcher },
    sampler: new Sampler(),
    dispatch: () => dispatcher.dispatch(),
  };
  const openOn = async (carrier) => fileOn(carrier);
  return {
    carriers,
    file: new PacedFile(fileOn(carriers[0]), line, { isWritten, inOnePiece: false, openOn }),
  };
}

test('a copy over connections that fail at any point is exact, and what is confirmed has always arrived', async () => {
  let addedBytes = 0;
  const property = fc.asyncProperty(
    fc.nat(),
    fc.nat(2_000_000),
    fc.integer({ min: 1, max: 200 }),
    async (seed, size, failOneIn) => {
      const clock = new FakeClock(seed);
      const [data, copy] = [noise(size, seed), Buffer.alloc(size)];
      const ends = [spreadFile(clock, data, false, failOneIn), spreadFile(clock, copy, true, failOneIn)];
      const onConfirmed = (offset) => expect(copy.compare(data, 0, offset, 0, offset)).toBe(0);
      const flow = new Flow({}, clock);
      const copying = pump(ends[0].file, ends[1].file, { start: 0, size, flow, signal: never, onConfirmed });
      await clock.advance(1_000_000);
      expect([await copying, copy.equals(data)]).toEqual([size, true]);
      addedBytes += ends[1].carriers[1].bytes;
    },
  );
  await fc.assert(property);
  expect(addedBytes).toBeGreaterThan(0);
});
