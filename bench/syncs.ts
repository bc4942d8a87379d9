import { deepStrictEqual, strictEqual } from 'node:assert';
import { closeSync, copyFileSync, openSync, readFileSync, rmSync, utimesSync, writeSync } from 'node:fs';
import { findTool } from '../scripts/system-tools.js';
import { dice, digest, MIB, noise, snapshot, writeNoise } from '../test/support/data';
import { Sshd } from '../test/support/sshd';
import {
  BASELINE,
  contest,
  makeTree,
  peakOf,
  report,
  reportRace,
  scratch,
  sshdeck,
  startHost,
  startRelay,
  timed,
} from './support';

const rsync = (...args) => ['rsync', '-a', `--rsync-path=${findTool('rsync')}`, ...args];
const ends = (direction, from, to) => (direction === 'get' ? [`web:${from}`, to] : [from, `web:${to}`]);

const noChange = (direction) => async (box) => {
  await startHost(box, 50);
  const root = scratch(box, 400 * MIB);
  makeTree(`${root}/from`);
  await timed(box, rsync(`${root}/from/`, `${root}/to`));
  const [source, target] = ends(direction, `${root}/from/`, `${root}/to`);
  reportRace(
    await contest(
      { sshdeck: sshdeck('sync', source, target), 'rsync -a': rsync(source, target) },
      (command) => timed(box, command),
    ),
  );
  deepStrictEqual(snapshot(`${root}/to`), snapshot(`${root}/from`));
};

/** With no number of blocks, all has changed. Then the peer is sshdeck with no old file. */
const delta = (direction, blocks) => async (box) => {
  await startHost(box, 50);
  const root = scratch(box, 1100 * MIB);
  const [old, from, to] = ['old', 'from', 'to'].map((name) => `${root}/${name}`);
  writeNoise(old, 256 * MIB);
  const file = openSync(writeNoise(from, 256 * MIB, blocks ? 0 : 1), 'r+');
  const roll = dice('blocks');
  for (let block = 0; block < blocks; block++)
    writeSync(file, noise(4096, block + 1), 0, 4096, 4096 * roll(65_536));
  closeSync(file);
  const command = sshdeck(direction, '--json', ...ends(direction, from, to));
  const peer = blocks ? { 'rsync -a': rsync(...ends(direction, from, to)) } : { 'with no old file': command };
  if (blocks && BASELINE) peer.baseline = [process.execPath, BASELINE, ...command.slice(2)];
  const [expected, traffic] = [digest(from), {}];
  const onLoopback = () => Number(readFileSync('/sys/class/net/lo/statistics/tx_bytes', 'utf8'));
  const seconds = await contest({ sshdeck: command, ...peer }, async (command, name) => {
    rmSync(to, { force: true });
    if (name !== 'with no old file') copyFileSync(old, to);
    if (name !== 'with no old file') utimesSync(to, 1e9, 1e9);
    const before = onLoopback();
    const elapsed = await timed(box, command);
    // Each byte crosses loopback twice: to the relay, and from it.
    traffic[name] = (onLoopback() - before) / 2;
    strictEqual(digest(to), expected);
    return elapsed;
  });
  reportRace(seconds);
  for (const [name, bytes] of Object.entries(traffic))
    report(
      `${name}, on the link`,
      `${(bytes / 1e6).toFixed(2)} MB`,
      `${((100 * bytes) / (256 * MIB)).toFixed(2)}%`,
    );
};

/** What a longer round trip adds, so that the time spent working drops out. */
async function roundTrips(box) {
  const sshd = await new Sshd(box).start();
  for (const roundTrip of [100, 600])
    sshd.addHost(`at${roundTrip}`, { port: await startRelay(box, sshd, roundTrip) });
  box.write('home/file', noise(1000));
  box.write('remote/file', noise(1000));
  let copies = 0;
  const commands = {
    'ssh true': (host) => ['ssh', host, 'true'],
    get: (host) => sshdeck('get', `${host}:file`, `copy${copies++}`),
    put: (host) => sshdeck('put', 'file', `${host}:copy${copies++}`),
    'put over a file': (host) =>
      [utimesSync(box.path('remote/file'), 1e9, 1e9), sshdeck('put', 'file', `${host}:file`)][1],
    rsync: (host) => rsync('file', `${host}:copy${copies++}`),
    scp: (host) => ['scp', 'file', `${host}:copy${copies++}`],
  };
  const counts = await contest(
    commands,
    async (on) => ((await timed(box, on('at600'))) - (await timed(box, on('at100')))) / 0.5,
  );
  for (const [name, count] of Object.entries(counts)) report(name, `${count.toFixed(1)} round trips`);
}

const memory = (count) => async (box) => {
  await startHost(box);
  const root = scratch(box, count * 4096 * 3);
  makeTree(`${root}/from`, count, 100);
  for (const [name, source, target] of [
    ['up', `${root}/from`, `web:${root}/to`],
    ['down', `web:${root}/from`, `${root}/to`],
  ]) {
    for (const what of ['all new', 'no change'])
      report(`${name}, ${what}`, ...(await peakOf(box, sshdeck('sync', '-q', source, target))));
    await timed(box, ['diff', '-r', `${root}/from`, `${root}/to`]);
    rmSync(`${root}/to`, { recursive: true });
  }
};

export const syncs = {
  ...Object.fromEntries(
    ['get', 'put'].flatMap((direction) => [
      [`sync with no change, as a ${direction}, 50 ms`, noChange(direction)],
      [`delta, ${direction} with 20 blocks changed, 50 ms`, delta(direction, 20)],
      [`delta, ${direction} with all changed, 50 ms`, delta(direction, 0)],
    ]),
  ),
  'round trips for one small file': roundTrips,
  'memory, a sync of 100,000 files': memory(100_000),
  'memory, a sync of a million files': memory(1_000_000),
};
