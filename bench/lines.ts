// Whole commands over a line that carries packets, with a rate, a delay, a queue and loss.
import { deepStrictEqual, ok } from 'node:assert';
import { cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { findTool } from '../scripts/system-tools.js';
import { logText, MIB, snapshot, writeNoise } from '../test/support/data';
import { startLine } from '../test/support/line';
import { reportEchoes } from './shells';
import { BASELINE, contest, RUNS, report, reportRace, scratch, sshdeck, timed } from './support';
import { throughput } from './tunnels';

const FAST = { megabits: 500, roundTrip: 100 };
const LOSSY = { megabits: 200, roundTrip: 80, loss: 0.1 };
const HOME = { megabits: 50, roundTrip: 30 };
const SLOW = { megabits: 20, roundTrip: 40 };
/** Real source code, in the versions that the lock file names. */
const PACKAGES = ['zod', 'ssh2', '@types/node'];

const asRoot = (benchmark) => (box) =>
  process.getuid() === 0 ? benchmark(box) : report('left out', 'making network namespaces takes root');

function contenders(direction, from, to) {
  const ends = direction === 'get' ? [`web:${from}`, to] : [from, `web:${to}`];
  return {
    sshdeck: sshdeck(direction, '-r', ...ends),
    'sshdeck --connections 8': sshdeck(direction, '--connections', '8', ...ends),
    baseline: [process.execPath, BASELINE, direction, '-r', ...ends],
    scp: ['scp', '-qr', ...ends],
    'rsync -az': ['rsync', '-az', `--rsync-path=${findTool('rsync')}`, ...ends],
    'lftp pget -n 8': [
      'lftp',
      '-c',
      `set net:max-retries 1; open -u tester, sftp://web; pget -n 8 ${from} -o ${to}/`,
    ],
  };
}

const race = (line, direction, make, [ours, ...peers]) =>
  asRoot(async (box) => {
    await startLine(box, line);
    const root = scratch(box, 1024 * MIB);
    mkdirSync(`${root}/from`);
    make(`${root}/from/data`);
    const expected = snapshot(`${root}/from`);
    const all = contenders(direction, `${root}/from/data`, `${root}/to`);
    const others = [...(BASELINE ? ['baseline'] : []), ...peers].map((name) => [name, all[name]]);
    const measure = async (command) => {
      mkdirSync(`${root}/to`);
      // Each run is a first contact, with nothing remembered of the host.
      rmSync(box.path('home/.local/state/sshdeck/logins'), { recursive: true, force: true });
      const elapsed = await timed(box, command);
      deepStrictEqual(snapshot(`${root}/to`), expected);
      rmSync(`${root}/to`, { recursive: true });
      return elapsed;
    };
    const runs = line.loss ? 2 * RUNS - 1 : RUNS;
    reportRace(await contest({ sshdeck: all[ours], ...Object.fromEntries(others) }, measure, runs));
  });

const random = (mebibytes) => (path) => writeNoise(path, mebibytes * MIB);
const text = (path) => writeFileSync(path, logText(20_000_000));
const sourceTree = (path) => {
  for (const name of PACKAGES) cpSync(`node_modules/${name}`, `${path}/${name}`, { recursive: true });
};

const bothWays = (name, line, make, names) =>
  Object.fromEntries(
    ['get', 'put'].map((way) => [`line of ${name.replace('%s', way)}`, race(line, way, make, names)]),
  );

/** A program that runs ssh, once with sshdeck in its place. `command` gets that program, the source and the target. */
const throughSsh = (make, command) =>
  asRoot(async (box) => {
    await startLine(box, FAST);
    const root = scratch(box, 1024 * MIB);
    make(box, `${root}/from`);
    const measure = async (ssh) => {
      const elapsed = await timed(box, command(ssh, `web:${root}/from`, `${root}/to`));
      ok(readFileSync(`${root}/from/data`).equals(readFileSync(`${root}/to/data`)));
      rmSync(`${root}/to`, { recursive: true });
      return elapsed;
    };
    reportRace(await contest({ sshdeck: sshdeck('ssh').join(' '), ssh: 'ssh' }, measure));
  });

function noiseFolder(_box, folder) {
  mkdirSync(folder);
  writeNoise(`${folder}/data`, 100 * MIB);
}

/** Packed already, so that the server does not compress it for each clone. */
function repository(box, folder) {
  noiseFolder(box, folder);
  const settings = [
    '-C',
    folder,
    '-c',
    'user.name=bench',
    '-c',
    'user.email=bench@localhost',
    '-c',
    'core.compression=0',
  ];
  for (const step of ['init -q', 'add data', 'commit -qm data', 'repack -qad'])
    box.tool('git', ...settings, ...step.split(' '));
}

export const lines = {
  'line of 500 Mbit/s, 100 ms: git clone of 100 MiB': throughSsh(repository, (ssh, from, to) => [
    'env',
    `GIT_SSH_COMMAND=${ssh}`,
    'git',
    '-c',
    'safe.directory=*',
    'clone',
    '-q',
    from,
    to,
  ]),
  'line of 500 Mbit/s, 100 ms: rsync of 100 MiB': throughSsh(noiseFolder, (ssh, from, to) => [
    'rsync',
    '-a',
    '-e',
    ssh,
    `--rsync-path=${findTool('rsync')}`,
    `${from}/`,
    to,
  ]),
  ...bothWays('500 Mbit/s, 100 ms: %s 400 MiB', FAST, random(400), ['sshdeck', 'scp']),
  ...bothWays('200 Mbit/s, 80 ms, 0.1% loss: %s 40 MiB', LOSSY, random(40), ['sshdeck', 'scp']),
  'line of 200 Mbit/s, 80 ms, 0.1% loss: 8 connections': race(LOSSY, 'get', random(40), [
    'sshdeck --connections 8',
    'lftp pget -n 8',
  ]),
  ...bothWays('50 Mbit/s, 30 ms: %s 40 MiB', HOME, random(40), ['sshdeck', 'scp']),
  ...bothWays('20 Mbit/s, 40 ms: %s a source tree', SLOW, sourceTree, ['sshdeck', 'rsync -az']),
  ...bothWays('20 Mbit/s, 40 ms: %s 20 MB of text', SLOW, text, ['sshdeck', 'rsync -az']),
  'line of 20 Mbit/s, 40 ms, with a queue of 200 ms: key to echo': asRoot(async (box) => {
    await startLine(box, { ...SLOW, queue: 200 });
    for (const path of ['remote/down', 'home/up']) writeNoise(box.write(path, ''), 200 * MIB);
    await reportEchoes(box);
  }),
  'line of 500 Mbit/s, 100 ms: tunnel': asRoot(throughput(async (box) => (await startLine(box, FAST)).far)),
  'line of 200 Mbit/s, 80 ms, 0.1% loss: tunnel': asRoot(
    throughput(async (box) => (await startLine(box, LOSSY)).far),
  ),
};
