import fc from 'fast-check';
import { expect, test } from 'vitest';
import { LinkError } from '../../src/base/errors';
import { HostKeyError, LoginError } from '../../src/ssh/errors';
import { changeBetween } from '../../src/ssh/network-watch';
import { MAX_BACKOFF_MILLISECONDS, RETRY_SOON_MILLISECONDS, Reconnector } from '../../src/ssh/reconnector';
import { FakeClock } from '../support/clock';

function setUp(seed = 0) {
  const clock = new FakeClock(seed);
  const reconnector = new Reconnector(clock);
  const server = { error: new LinkError('refused'), tries: [] };
  /** One user of the link notices that it is lost. */
  const lose = (wasUseful = true) => {
    const stop = new AbortController();
    const user = { stop, outcome: undefined };
    const attempt = async () => {
      server.tries.push(clock.now());
      if (server.error) throw server.error;
      return 'up';
    };
    const settle = (outcome) => Object.assign(user, { outcome });
    reconnector
      .recover({ cause: new LinkError('cut'), wasUseful, signal: stop.signal, attempt })
      .then(settle, settle);
    return user;
  };
  return { clock, reconnector, server, lose };
}

const gapsOf = (times) => times.slice(1).map((time, index) => time - times[index]);

test('a try is at once, then later and later, up to a limit', async () => {
  const { clock, server, lose } = setUp();
  lose();
  await clock.advance(600_000);
  expect(server.tries[0]).toBe(0);
  for (const [index, gap] of gapsOf(server.tries).entries()) {
    const most = Math.min(500 * 2 ** index, MAX_BACKOFF_MILLISECONDS);
    expect([gap >= 0.75 * most, gap <= most]).toEqual([true, true]);
  }
  expect(server.tries.length).toBeGreaterThan(20);
});

test('a link that comes back and does no good is not tried at once', async () => {
  const { clock, server, lose } = setUp();
  server.error = undefined;
  for (let flaps = 0; flaps < 6; flaps++)
    for (const user = lose(false); !user.outcome; ) await clock.advance(100);
  expect(gapsOf(server.tries).at(-1)).toBeGreaterThan(10_000);
});

test.each([LoginError, HostKeyError])(
  'after %o nobody asks the server again, until the user does',
  async (Refusal) => {
    const { clock, reconnector, server, lose } = setUp();
    server.error = new Refusal('no');
    const users = [];
    for (let count = 0; count < 20; count++) {
      users.push(lose());
      await clock.advance(100);
    }
    expect([server.tries.length, ...new Set(users.map(({ outcome }) => outcome))]).toEqual([1, server.error]);
    server.error = undefined;
    reconnector.resetBackoff();
    const asked = lose();
    await clock.advance(0);
    expect(asked.outcome).toBe('up');
  },
);

test('in any order of events, users try together, a client is served soon, and no timer is left', async () => {
  const event = fc.oneof(fc.constantFrom('join', 'leave', 'hurry', 'afresh'), fc.nat(40_000));
  await fc.assert(
    fc.asyncProperty(fc.nat(), fc.array(event, { maxLength: 30 }), async (seed, events) => {
      const { clock, reconnector, server, lose } = setUp(seed);
      const users = [lose()];
      const triesWithin = async (milliseconds, act) => {
        await clock.advance(0);
        const before = server.tries.length;
        act();
        await clock.advance(milliseconds);
        return server.tries.length - before;
      };
      for (const each of events) {
        if (each === 'join') users.push(lose());
        else if (each === 'leave') users.length > 1 && users.pop().stop.abort();
        else if (each === 'hurry')
          expect(
            await triesWithin(RETRY_SOON_MILLISECONDS, () => reconnector.retrySoon()),
          ).toBeGreaterThanOrEqual(users.length);
        else if (each === 'afresh')
          expect(await triesWithin(0, () => reconnector.resetBackoff())).toBe(users.length);
        else expect((await triesWithin(each, () => {})) % users.length).toBe(0);
        expect(clock.timers.size).toBeLessThanOrEqual(1);
      }
      server.error = undefined;
      await clock.advance(MAX_BACKOFF_MILLISECONDS);
      expect([clock.timers.size, ...new Set(users.map(({ outcome }) => outcome))]).toEqual([0, 'up']);
    }),
  );
});

test('clients that knock all the time do not make it hammer the server', async () => {
  const { clock, reconnector, server, lose } = setUp();
  const user = lose();
  await clock.advance(60_000);
  const before = server.tries.length;
  for (let knocks = 0; knocks < 1000; knocks++) {
    reconnector.retrySoon();
    await clock.advance(20);
  }
  expect(server.tries.length - before).toBeLessThanOrEqual(20_000 / RETRY_SOON_MILLISECONDS + 1);
  user.stop.abort();
  await clock.advance(0);
  expect(clock.timers.size).toBe(0);
});

test.each([
  ['nothing', 2000, ['a'], undefined],
  ['a busy machine', 5000, ['a'], undefined],
  ['a sleep', 60_000, ['a'], { mayHaveCutLinks: true }],
  ['a new address', 2000, ['a', 'b'], { mayHaveCutLinks: false }],
  ['another network', 2000, ['b'], { mayHaveCutLinks: true }],
])('what is made of %s', (_, time, addresses, change) => {
  expect(changeBetween({ time: 0, addresses: ['a'] }, { time, addresses })).toEqual(change);
});
