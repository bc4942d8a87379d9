import fc from 'fast-check';
import { expect, test } from 'vitest';
import { sleep } from '../../src/base/async';
import { Lanes, MAX_EXTRA_LANES } from '../../src/files/remote/lanes';
import { MIB } from '../support';
import { FakeClock } from '../support/clock';

/** A server that allows some number of channels, each of which takes a seeded time to open. */
function setUp({ seed = 1, maxSessions = 10, roundTripMilliseconds = 50 } = {}) {
  const clock = new FakeClock(seed);
  const sessions = new Set();
  const openStream = async () => {
    await sleep(clock.roll(100), undefined, clock);
    if (sessions.size >= maxSessions) throw new Error('refused');
    const session = { isOpen: true, roundTripMilliseconds };
    session.close = () => sessions.delete(Object.assign(session, { isOpen: false }));
    sessions.add(session);
    return session;
  };
  const startClient = async (session) => ({
    session,
    startingFolder: async () => Buffer.from('/home'),
    async learnLimits() {},
  });
  const lanes = new Lanes('web', openStream, MAX_EXTRA_LANES, clock, startClient);
  const main = async () => (await Promise.all([lanes.main(), clock.advance(100)]))[0];
  const busy = async () => {
    const lane = Object.assign(await main(), { load: 2 * MIB });
    lanes.all(lane);
    await clock.advance(100);
    return lanes.all(Object.assign(lane, { load: 0 }));
  };
  return { clock, sessions, lanes, main, busy };
}

test('all who ask at once share one channel, and a dead one is replaced', async () => {
  const { sessions, main } = setUp();
  const [a, b] = await Promise.all([main(), main()]);
  expect([a === b, sessions.size]).toEqual([true, 1]);
  a.client.session.close();
  expect((await main()).client.session.isOpen).toBe(true);
});

test.each([
  ['a long link', {}, 1 + MAX_EXTRA_LANES],
  ['a short link', { roundTripMilliseconds: 1 }, 1],
  ['a server that allows 4, one of which is left for a shell', { maxSessions: 4 }, 3],
  ['a server that allows 1', { maxSessions: 1 }, 1],
])('a full lane on %s', async (_, setting, count) => {
  const { busy, sessions } = setUp(setting);
  expect([(await busy()).length, (await busy()).length, sessions.size]).toEqual([count, count, count]);
});

test('extra lanes close once they are idle, and not while a file is open on them', async () => {
  const { busy, clock, sessions, lanes } = setUp();
  const [, used] = await busy();
  used.users++;
  await clock.advance(10_000);
  expect(sessions.size).toBe(2);
  lanes.leave(used);
  await clock.advance(10_000);
  expect(sessions.size).toBe(1);
});

test('closing at any moment leaves no channel and no timer', () =>
  fc.assert(
    fc.asyncProperty(
      fc.nat(),
      fc.integer({ min: 1, max: 10 }),
      fc.nat(250),
      async (seed, maxSessions, time) => {
        const { clock, sessions, lanes } = setUp({ seed, maxSessions });
        lanes.main().then(
          (lane) => lanes.openExtraLanes(lane),
          () => {},
        );
        await clock.advance(time);
        lanes.close();
        await clock.advance(300);
        expect([sessions.size, clock.timers.size]).toEqual([0, 0]);
      },
    ),
  ));
