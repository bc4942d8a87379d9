// The parts that decide the order and the pace of a copy, on a fake clock and in seeded orders.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { sleep } from '../../src/base/async';
import { Flow } from '../../src/files/flow';
import { pump } from '../../src/files/pump';
import { MIB, never, noise } from '../support';
import { FakeClock } from '../support/clock';

/** A copy in which every read and write takes a seeded time, and reads may come up short. */
async function copy({ seed, length, size = length, start = 0, exact = false, failsAt = -1, abortsAt = -1 }) {
  const [clock, data, stop] = [new FakeClock(seed), noise(length, seed), new AbortController()];
  const seen = {
    target: Buffer.alloc(length),
    starts: [],
    done: new Set(),
    confirmed: [start],
    calls: 0,
    open: 0,
  };
  const call = async (work) => {
    const number = seen.calls++;
    if (number === abortsAt) stop.abort(new Error('stopped'));
    seen.open++;
    await sleep(clock.roll(100), undefined, clock);
    seen.open--;
    if (number === failsAt) throw new Error('failed');
    return work();
  };
  const read = (offset, most) => {
    const slice = data.subarray(offset, offset + (clock.roll(4) ? most : 1 + clock.roll(most)));
    return call(() => (slice.length > 0 ? [slice] : []));
  };
  const write = (offset, slices) => {
    const bytes = Buffer.concat(slices);
    seen.starts.push([offset, offset + bytes.length]);
    return call(() => void seen.done.add(offset + bytes.copy(seen.target, offset)));
  };
  const onConfirmed = (offset) => {
    expect(seen.target.subarray(start, offset).equals(data.subarray(start, offset))).toBe(true);
    seen.confirmed.push(offset);
  };
  const options = { start, size, exact, onConfirmed, flow: new Flow({}, clock), signal: stop.signal };
  const outcome = pump({ chunkSize: 700, read }, { chunkSize: 500, write }, options)
    .catch((error) => error)
    .then((end) => ({ end, openAtEnd: seen.open }));
  await clock.advance(1e9);
  return { data, ...(await outcome), ...seen };
}

const lengths = { seed: fc.nat(), length: fc.nat(4000), size: fc.nat(4000) };
const hasNoHoles = (starts, start) =>
  starts.every(([from], index) => from === (starts[index - 1]?.[1] ?? start));

describe('pump', () => {
  test('any file is copied to its real end, in order, whatever size it states', () =>
    fc.assert(
      fc.asyncProperty(fc.record(lengths), fc.nat(), async (setting, offset) => {
        const start = offset % (setting.length + 1);
        const { end, data, target, starts, confirmed } = await copy({ ...setting, start });
        expect([end, confirmed.at(-1), hasNoHoles(starts, start)]).toEqual([data.length, data.length, true]);
        expect(target.subarray(start).equals(data.subarray(start))).toBe(true);
      }),
    ));

  test('any exact copy stops at the stated size', () =>
    fc.assert(
      fc.asyncProperty(fc.record(lengths), async (setting) => {
        const { end, confirmed } = await copy({ ...setting, exact: true });
        expect([end, confirmed.at(-1)]).toEqual(Array(2).fill(Math.min(setting.length, setting.size)));
      }),
    ));

  test('after any failure nothing is left in flight, and nothing past a hole is confirmed', () =>
    fc.assert(
      fc.asyncProperty(fc.nat(), fc.nat(15), async (seed, failsAt) => {
        const { end, openAtEnd, starts, confirmed, done } = await copy({ seed, length: 4000, failsAt });
        expect([end.message, openAtEnd, hasNoHoles(starts, 0)]).toEqual(['failed', 0, true]);
        expect(starts.filter(([, to]) => to <= confirmed.at(-1) && !done.has(to))).toEqual([]);
      }),
    ));

  test('an abort starts no more chunks, and waits for those in flight', async () => {
    const { end, openAtEnd, calls } = await copy({ seed: 1, length: 100_000, abortsAt: 3 });
    expect([end.message, openAtEnd, calls < 30]).toEqual(['stopped', 0, true]);
  });
});

/** Sends through a link with one queue, for some seconds. */
async function simulate({ roundTrip, linkBytesPerSecond, seconds, prepare = () => {} }) {
  const clock = new FakeClock(1);
  const flow = new Flow({}, clock);
  const seen = { bytes: 0, inFlight: 0, mostInFlight: 0, freeAt: 0 };
  prepare(flow);
  void (async () => {
    for (;;) {
      const length = flow.chunkSize(MIB / 4);
      const release = await flow.admit(length, never);
      seen.inFlight += length;
      seen.mostInFlight = Math.max(seen.mostInFlight, seen.inFlight);
      seen.freeAt = Math.max(seen.freeAt, clock.now()) + (1000 * length) / linkBytesPerSecond;
      clock.after(seen.freeAt - clock.now() + roundTrip + clock.random(), () => {
        seen.bytes += length;
        seen.inFlight -= length;
        release();
      });
    }
  })();
  await clock.advance(1000 * seconds);
  return { ...seen, bytesPerSecond: seen.bytes / seconds };
}

describe('Flow', () => {
  test('keeps to a speed limit', async () => {
    const prepare = (flow) => Object.assign(flow, { bytesPerSecond: 100_000 });
    const { bytesPerSecond } = await simulate({
      roundTrip: 5,
      linkBytesPerSecond: 1e9,
      seconds: 20,
      prepare,
    });
    expect(bytesPerSecond / 100_000).toBeCloseTo(1, 1);
  });

  test("keeps to a server's limits on requests", async () => {
    const prepare = (flow) => flow.restrict(1000, 3);
    expect(
      (await simulate({ roundTrip: 5, linkBytesPerSecond: 1e9, seconds: 1, prepare })).mostInFlight,
    ).toBe(3000);
  });
});
