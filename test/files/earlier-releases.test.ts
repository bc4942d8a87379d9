// Transfers that an earlier release left unfinished go on where they stopped. The samples are in test/fixtures.
import { createHash } from 'node:crypto';
import { readFileSync, statSync, truncateSync, utimesSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { describe, expect, test } from 'vitest';
import { MIB, noise, openDeck, snapshot, withRelayedHost, writeNoise } from '../support';

const STATE = 'home/.local/state/sshdeck';
/** The releases named their records so. It is spelt out here, so that a change in the product's way shows. */
const nameFor = (...about) => createHash('sha256').update(about.join('\0')).digest('hex').slice(0, 32);

/** Puts the sample's records in place, and makes the files that they tell of. */
async function interrupted(folder) {
  const { box, relay } = await withRelayedHost();
  const sample = (name) =>
    readFileSync(`test/fixtures/interrupted/${folder}/${name}`, 'utf8')
      .replaceAll('ROOT', box.root)
      .replace('PORT', relay.port);
  const { source, target, partial, confirmed } = JSON.parse(sample('record.json'));
  const [from, to] = [dirname(source.path), dirname(target.path)];
  for (const top of [from, to]) box.folder(top);
  writeNoise(source.path, source.size);
  // Beyond what was confirmed, a partial file may have anything.
  truncateSync(writeNoise(partial, confirmed), confirmed + MIB);

  const lines = sample('record.journal')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  const times = new Map([[source.path, source.mtime]]);
  for (const [, path, size, mtime, when, targetMtime] of lines.filter((line) => line[0] === 'done')) {
    times.set(box.write(path, noise(size, path)), mtime);
    times.set(box.write(join(to, relative(from, path)), noise(size, path)), targetMtime ?? when);
  }
  for (const [path, time] of times) utimesSync(path, time, time);
  // A time is set less finely than it is read, and a folder's time of birth cannot be set at all.
  const { birthtimeMs } = statSync(to);
  const fitted = (name) =>
    [...times].reduce(
      (text, [path, time]) =>
        Number.isInteger(time) ? text : text.replaceAll(time, statSync(path).mtimeMs / 1000),
      sample(name).replace(/(?<="made",)[\d.]+/, birthtimeMs),
    );

  const isQueued = folder.endsWith('queue');
  const job = nameFor(source.id, target.id, isQueued ? dirname(to) : to, from);
  box.write(`${STATE}/resume/${job}.journal`, fitted('record.journal'));
  box.write(
    `${STATE}/resume/${nameFor(source.id, source.path, target.id, target.path)}.json`,
    fitted('record.json'),
  );
  if (isQueued) box.write(`${STATE}/queue/4194305.json`, sample('queue.json'));

  const expectFinished = () => {
    expect(snapshot(to)).toEqual(snapshot(from));
    // The rest is for logging in, and for checking the start of the partial file.
    expect(relay.total).toBeLessThan(source.size - confirmed + 3 * MIB);
    expect(box.list(`${STATE}/resume`)).toEqual([]);
  };
  return { box, expectFinished };
}

const SUMMARY = /copied 1 file.*resumed at .*2 skipped/;

describe.for(['first-release', 'second-release'])('%s', (release) => {
  test.for([
    ['get', 'web:site', 'out'],
    ['put', 'site', 'web:out'],
  ])('a killed %s', async ([command, ...ends]) => {
    const { box, expectFinished } = await interrupted(`${release}/${command}`);
    expect(await box.sshdeck(command, '-r', ...ends)).toMatchObject({
      status: 0,
      stderr: expect.stringMatching(SUMMARY),
    });
    expectFinished();
  });

  test("a killed deck's queue", async () => {
    const { box, expectFinished } = await interrupted(`${release}/queue`);
    const deck = await openDeck(box);
    await deck.sees('1 transfer paused');
    deck.press('3', 't', 'r');
    await deck.sees(SUMMARY);
    expectFinished();
    await expect.poll(() => box.list(`${STATE}/queue`)).toEqual([]);
  });
});
