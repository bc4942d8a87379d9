import { mkdirSync, mkdtempSync, readFileSync, rmSync, statfsSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { buildSync } from 'esbuild';
import { findTool } from '../scripts/system-tools.js';
import { dice, noise } from '../test/support/data';
import { SSHDECK, until } from '../test/support/sandbox';
import { Sshd } from '../test/support/sshd';

export const RUNS = Number(process.env.BENCH_RUNS ?? 3);
/** The launcher of another build of sshdeck, to race against this one. */
export const BASELINE = process.env.BENCH_BASELINE;
export const sshdeck = (...args) => [process.execPath, SSHDECK, ...args];
export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** The command for that other build, with folders and a background process of its own. */
export function baseline(box) {
  const folder = mkdtempSync(box.path('other-'));
  const folders = ['CONFIG_HOME', 'STATE_HOME', 'RUNTIME_DIR'].map((name) => `XDG_${name}=${folder}`);
  mkdirSync(`${folder}/sshdeck`, 0o700);
  return ['env', ...folders, process.execPath, BASELINE];
}

export function report(name, ...figures) {
  console.log(`  ${name.padEnd(34)}${figures.join('   ')}`);
}

export function reportRace(seconds) {
  for (const [name, time] of Object.entries(seconds))
    report(
      name,
      `${time.toFixed(2)} s`,
      name === 'sshdeck' ? '' : `sshdeck is ${(time / seconds.sshdeck).toFixed(2)} times as fast`,
    );
}

/** By default 20,000 files of 0.2 to 8 kB. There are ten to a folder, two folders deep. */
export function makeTree(folder, count = 20_000, spread = 7800) {
  const roll = dice('tree');
  for (let index = 0; index < count; index++) {
    const parent = `${folder}/d${Math.floor(index / 500)}/d${Math.floor(index / 10)}`;
    if (index % 10 === 0) mkdirSync(parent, { recursive: true });
    writeFileSync(`${parent}/f${index}`, noise(200 + roll(spread), index));
  }
}

/** A command's most memory, and its time, in words. */
export async function peakOf(box, command) {
  const seconds = await timed(box, [findTool('time'), '-f', '%M', '-o', box.path('peak'), ...command]);
  return [`${Math.round(Number(box.read('peak')) * 0.001024)} MB at the peak`, `${seconds.toFixed(1)} s`];
}

/** Starts a relay on loopback that delays all that goes to and from a server. Resolves to its port. */
export async function startRelay(box, { address, port }, roundTrip) {
  const outfile = resolve('.cache/relay.mjs');
  buildSync({
    entryPoints: ['bench/relay-process.ts'],
    outfile,
    bundle: true,
    format: 'esm',
    platform: 'node',
  });
  const relay = box.start(process.execPath, [outfile, address, `${port}`, `${roundTrip}`]);
  return Number(await until(() => relay.stdout));
}

/** Starts sshd as the host "web", behind a relay if there is to be a delay. Resolves to the port to dial. */
export async function startHost(box, roundTrip = 0, options = {}) {
  const sshd = await new Sshd(box, options).start();
  const port = roundTrip > 0 ? await startRelay(box, sshd, roundTrip) : sshd.port;
  sshd.addHost('web', { port });
  box.write('remote/.bash_profile', "PS1='far$ '\n");
  return port;
}

/** A folder in memory where there is room, so that the disk is not what gets measured. */
export function scratch(box, bytes) {
  const { bavail, bsize } = statfsSync('/dev/shm');
  const folder = mkdtempSync(bavail * bsize > bytes ? '/dev/shm/sd-' : box.path('scratch-'));
  box.cleanups.push(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** How many seconds a whole command takes. It must succeed. */
export async function timed(box, [program, ...args], options) {
  const start = performance.now();
  const { status, stderr } = await box.run(program, args, options);
  if (status !== 0) throw new Error(`${program} ${args.join(' ')} failed: ${stderr}`);
  return (performance.now() - start) / 1000;
}

/** Measures each contender in turn, `runs` times round, and gives their medians. */
export async function contest(contenders, measure, runs = RUNS) {
  const results = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
  for (let run = 0; run < runs; run++) {
    const all = Object.entries(contenders);
    // Each round starts with another, so that none always inherits the same one's caches and freed memory.
    const turns = all.map((_, turn) => all[(run + turn * (run % 2 ? all.length - 1 : 1)) % all.length]);
    for (const [name, contender] of turns) results[name].push(await measure(contender, name));
  }
  if (process.env.BENCH_EACH)
    for (const [name, values] of Object.entries(results))
      report(`${name}, each run`, ...values.map((value) => value.toFixed(2)));
  return Object.fromEntries(Object.entries(results).map(([name, values]) => [name, median(values)]));
}

export function megabytes(pid, field = 'VmRSS') {
  return Math.round(
    Number(readFileSync(`/proc/${pid}/status`, 'utf8').match(`${field}:\\s*(\\d+)`)[1]) * 0.001024,
  );
}

export function cpuSeconds(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').replace(/.*\) /, '').split(' ');
  return (Number(fields[11]) + Number(fields[12])) / 100;
}
