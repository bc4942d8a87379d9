import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { MIB } from '../test/support/data';
import { until } from '../test/support/sandbox';
import { cpuSeconds, makeTree, median, megabytes, report, scratch, startHost, timed } from './support';

const LONG_WAIT_MILLISECONDS = 600_000;
const IDLE_SECONDS = 60;

async function latency(box) {
  await startHost(box, 50);
  const root = scratch(box, 400 * MIB);
  makeTree(`${root}/from`);
  const running = box.launch(['sync', '--watch', '--delete', `${root}/from`, `web:${root}/to`]);
  await until(
    () => running.stderr.includes('watching'),
    () => running.stderr,
  );
  const times = [];
  for (let save = 0; save < 21; save++) {
    const [name, text] = ['d3/d150/f1500', `save ${save}`.padEnd(2000)];
    await delay(500);
    const start = performance.now();
    writeFileSync(`${root}/from/${name}`, text);
    while (readFileSync(`${root}/to/${name}`, 'utf8') !== text) await delay(2);
    times.push((performance.now() - start) / 1000);
  }
  report(
    'a save to its arrival',
    `${median(times).toFixed(2)} s`,
    `at worst ${Math.max(...times).toFixed(2)} s`,
  );
}

/** The peak so far, after each stage of a watch's life. */
async function memory(box) {
  await startHost(box);
  const root = scratch(box, 100_000 * 4096 * 3);
  makeTree(`${root}/from/tree`, 100_000, 100);
  writeFileSync(`${root}/from/stays`, 'x');
  const running = box.launch(['sync', '--watch', '--delete', `${root}/from`, `web:${root}/to`]);
  const { pid } = running.child;
  const waitFor = (condition) => until(condition, () => running.stderr, LONG_WAIT_MILLISECONDS);
  const reportStage = (stage) =>
    report(stage, `${megabytes(pid, 'VmHWM')} MB at the peak`, `${megabytes(pid)} MB now`);
  await waitFor(() => running.stderr.includes('watching'));
  reportStage('the first sync');
  const before = cpuSeconds(pid);
  await delay(IDLE_SECONDS * 1000);
  reportStage(`${IDLE_SECONDS} s of rest`);
  report('processor time in that rest', `${(cpuSeconds(pid) - before).toFixed(1)} s`);
  await timed(box, ['rm', '-rf', `${root}/from/tree`]);
  await waitFor(() => !existsSync(`${root}/to/tree`));
  reportStage('rm -rf of all but one file');
}

export const watches = {
  'watch, 50 ms': latency,
  'memory, a watch on 100,000 files': memory,
};
