// A job that has had no answer for a minute says what it is waiting for.
import { expect, test } from 'vitest';
import { Watchdog } from '../../src/files/watchdog';
import { FakeClock } from '../support/clock';

const MINUTE = 60_000;
const waitingTo = (what) => `no answer for a minute; still waiting to ${what}`;

function start() {
  const clock = new FakeClock();
  const job = { achieved: 0, notices: [] };
  const options = {
    otherwise: 'copy',
    achieved: () => job.achieved,
    notice: (text) => job.notices.push(text),
  };
  const watchdog = new Watchdog(options, clock);
  const wait = (describe = undefined) => {
    const step = {};
    const work = new Promise((resolve, reject) => Object.assign(step, { resolve, reject }));
    return Object.assign(step, { ended: watchdog.during(work, describe) });
  };
  return { clock, job, wait };
}

test('it speaks after a minute and not before, once for each silence', async () => {
  const { clock, job, wait } = start();
  wait();
  await clock.advance(MINUTE - 1);
  expect(job.notices).toEqual([]);
  await clock.advance(1);
  expect(job.notices).toEqual([waitingTo('copy')]);
  await clock.advance(10 * MINUTE);
  expect(job.notices).toHaveLength(1);
  job.achieved++;
  await clock.advance(2 * MINUTE);
  expect(job.notices).toHaveLength(2);
});

test('slow progress is not silence', async () => {
  const { clock, job, wait } = start();
  wait();
  for (; job.achieved < 10; job.achieved++) await clock.advance(50_000);
  expect(job.notices).toEqual([]);
});

test('it names the oldest step that is still waiting', async () => {
  const { clock, job, wait } = start();
  wait();
  const [first] = ['list a', 'read b', 'write c'].map((text) => wait(() => text));
  first.resolve('listed');
  expect(await first.ended).toBe('listed');
  await clock.advance(MINUTE);
  expect(job.notices).toEqual([waitingTo('read b')]);
});

test('the time that the user takes to answer does not count', async () => {
  const { clock, job, wait } = start();
  wait(() => 'read a');
  const question = wait(() => undefined);
  await clock.advance(10 * MINUTE);
  question.resolve();
  await clock.advance(MINUTE - 1);
  expect(job.notices).toEqual([]);
  await clock.advance(1);
  expect(job.notices).toEqual([waitingTo('read a')]);
});

test('a failed step leaves no timer, and the next starts with a whole minute', async () => {
  const { clock, job, wait } = start();
  const step = wait();
  await clock.advance(MINUTE - 1);
  step.reject(new Error('refused'));
  await expect(step.ended).rejects.toThrow('refused');
  expect(clock.timers.size).toBe(0);
  await clock.advance(10 * MINUTE);
  wait();
  await clock.advance(MINUTE - 1);
  expect(job.notices).toEqual([]);
});
