import { deepStrictEqual } from 'node:assert';
import { mkdirSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { findTool } from '../scripts/system-tools.js';
import { MIB, noise, snapshot, writeNoise } from '../test/support/data';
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
  timed,
} from './support';

function makeFiles(folder, count, size, perFolder = count) {
  for (let index = 0; index < count; index++) {
    const parent = perFolder < count ? `${folder}/d${Math.floor(index / perFolder)}` : folder;
    mkdirSync(parent, { recursive: true });
    writeFileSync(`${parent}/f${index}`, noise(size, index));
  }
}

/** Each copies `from` into the folder `to`. */
function commands(box, direction, port, from, to) {
  const [source, target] = direction === 'get' ? [`web:${from}`, to] : [from, `web:${to}`];
  const remote = (path) =>
    path.replace(
      'web:',
      `:sftp,host=127.0.0.1,port=${port},user=tester,key_file=${box.home}/.ssh/id_ed25519,disable_hashcheck:`,
    );
  const lftp = direction === 'get' ? `pget -n 8 ${from} -o ${to}/` : `put ${from} -o ${to}/`;
  box.write('alone/sshdeck/config.toml', 'helpers = false\n');
  return {
    sshdeck: sshdeck(direction, '-rp', source, target),
    'sshdeck, SFTP alone': [
      'env',
      `XDG_CONFIG_HOME=${box.path('alone')}`,
      ...sshdeck(direction, '-rp', source, target),
    ],
    baseline: [process.execPath, BASELINE, direction, '-rp', source, target],
    'baseline, SFTP alone': [
      'env',
      `XDG_CONFIG_HOME=${box.path('alone')}`,
      process.execPath,
      BASELINE,
      direction,
      '-rp',
      source,
      target,
    ],
    sftp: ['sftp', '-q', '-b', box.write('batch', `${direction} -r ${from} ${to}\n`), 'web'],
    'rsync -r': ['rsync', '-r', `--rsync-path=${findTool('rsync')}`, source, target],
    'rsync -a': ['rsync', '-a', `--rsync-path=${findTool('rsync')}`, source, target],
    lftp: ['lftp', '-c', `set net:max-retries 1; open -u tester, sftp://web; ${lftp}`],
    rclone: [
      'rclone',
      'copy',
      '--multi-thread-streams=8',
      '--multi-thread-cutoff=1M',
      remote(source),
      remote(target),
    ],
  };
}

const race = (direction, roundTrip, bytes, peers, make) => async (box) => {
  const port = await startHost(box, roundTrip);
  const root = scratch(box, 3 * bytes);
  mkdirSync(`${root}/from`);
  make(`${root}/from/data`);
  const expected = snapshot(`${root}/from`);
  const all = commands(box, direction, port, `${root}/from/data`, `${root}/to`);
  const seconds = await contest(
    Object.fromEntries(
      ['sshdeck', ...(BASELINE ? ['baseline'] : []), ...peers].map((name) => [name, all[name]]),
    ),
    async (command) => {
      mkdirSync(`${root}/to`);
      const elapsed = await timed(box, command);
      deepStrictEqual(snapshot(`${root}/to`), expected);
      rmSync(`${root}/to`, { recursive: true });
      return elapsed;
    },
  );
  reportRace(seconds);
};

const peakMemory = (make, check) => async (box) => {
  await startHost(box);
  make(box.path('home/data'));
  for (const args of [
    ['put', '-r', 'data', 'web:'],
    ['get', '-r', 'web:data', 'back'],
  ])
    report(args[0], ...(await peakOf(box, sshdeck(...args))));
  await timed(box, [...check, 'data', 'back']);
};

function sparseFile(path) {
  writeNoise(path, MIB);
  truncateSync(path, 10 * 1024 * MIB);
}

export const transfers = {
  ...Object.fromEntries(
    ['get', 'put'].flatMap((direction) => [
      [
        `${direction} 256 MiB, 50 ms`,
        race(direction, 50, 256 * MIB, ['sftp', 'rsync -r', 'lftp', 'rclone'], (path) =>
          writeNoise(path, 256 * MIB),
        ),
      ],
      [
        `${direction} 1 GiB, loopback`,
        race(direction, 0, 1024 * MIB, ['sftp'], (path) => writeNoise(path, 1024 * MIB)),
      ],
      [
        `${direction} 1,000 small files, 50 ms`,
        race(direction, 50, 4 * MIB, ['rsync -a'], (path) => makeFiles(path, 1000, 4096)),
      ],
      [
        `${direction} 20,000 small files, 50 ms`,
        race(
          direction,
          50,
          200 * MIB,
          ['rsync -a', 'sshdeck, SFTP alone', ...(BASELINE ? ['baseline, SFTP alone'] : [])],
          makeTree,
        ),
      ],
    ]),
  ),
  'memory, a 10 GiB file': peakMemory(sparseFile, ['cmp']),
  'memory, a tree of 100,000 files': peakMemory(
    (path) => makeFiles(path, 100_000, 1024, 500),
    ['diff', '-r'],
  ),
};
