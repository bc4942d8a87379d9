import fc from 'fast-check';
import { expect, test } from 'vitest';
import { INITIAL_WINDOW_BYTES, ReceiveWindow } from '../../src/ssh/channels/receive-window';
import { MIB } from '../support';
import { FakeClock } from '../support/clock';

/** A server that sends all that it may, and a reader that takes what it is told to. */
function setUp(budget = { bytesLeft: 128 * MIB }) {
  const clock = new FakeClock();
  const window = new ReceiveWindow(clock, budget);
  window.roundTripMilliseconds = () => 50;
  window.growWithUse();
  const state = { granted: INITIAL_WINDOW_BYTES, unread: 0 };
  const step = (milliseconds, taken = Number.POSITIVE_INFINITY, sent = state.granted) => {
    clock.time += milliseconds;
    expect(window.received(sent)).toBe(true);
    state.unread = Math.max(0, state.unread + sent - taken);
    state.granted += window.refill(state.unread) - sent;
    return state.granted / MIB;
  };
  return { window, state, step, budget };
}

test('a window that is used up each round trip doubles, up to a limit', () => {
  const { step } = setUp();
  expect(Array.from({ length: 5 }, () => step(50))).toEqual([4, 8, 16, 16, 16]);
});

test('one that is not the bottleneck stays as it is, and a stalled reader gets no more', () => {
  const { step } = setUp();
  expect([step(500), step(500), step(50, 0), step(50, 0)]).toEqual([2, 2, 0, 0]);
});

test('growth comes from one budget, and goes back to it', () => {
  const budget = { bytesLeft: 7 * MIB };
  const [a, b] = [setUp(budget), setUp(budget)];
  expect([a.step(50), a.step(50), b.step(50), b.step(50)]).toEqual([4, 8, 3, 3]);
  a.window.release();
  expect(b.step(50)).toBe(6);
});

test('a server that sends far more than it may is noticed', () => {
  expect(setUp().window.received(2 * INITIAL_WINDOW_BYTES + 1)).toBe(false);
});

test('in any order of sending and reading, memory is bounded and the server is never left waiting', () => {
  const steps = fc.array(fc.tuple(fc.nat(200), fc.nat(8 * MIB), fc.nat(100)), { maxLength: 40 });
  fc.assert(
    fc.property(steps, (all) => {
      const { state, step, window, budget } = setUp();
      for (const [milliseconds, taken, percent] of all) {
        step(milliseconds, taken, Math.floor((state.granted * percent) / 100));
        expect(state.granted + state.unread).toBeLessThanOrEqual(16 * MIB);
        expect(state.granted + state.unread).toBeGreaterThan(MIB);
      }
      window.release();
      expect(budget.bytesLeft).toBe(128 * MIB);
    }),
  );
});
