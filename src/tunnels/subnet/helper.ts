// The only part of sshdeck that runs as root. Each line on stdin is a set of `Rules` to put in force, and is
// answered with "ok" or a reason. The table goes when stdin ends, as it does however the tunnel dies.
import { spawn } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { Semaphore } from '../../base/async';
import { Failure, ignore, reason } from '../../base/errors';
import { nftScript } from './rules';

const CHECK_MILLISECONDS = 500;
/** It changes nothing, and its answer shows that nft has finished with what came before. */
const MARK = { command: 'describe udp dport', answer: /datatype inet_service/ };

const table = `sshdeck_${process.pid}`;
const PATH = `/usr/sbin:/sbin:/usr/bin:/bin:${process.env.PATH}`;
// It keeps its history in HOME.
const env = { ...process.env, PATH, TABLE: table, HOME: '/dev/null', TERM: 'dumb' };

/** One nft runs for as long as we do, to own the table. Its shell outlives a kill -9 of the helper itself. */
const session = spawn(
  '/bin/sh',
  ['-c', 'trap "" HUP INT TERM; nft -i 2>&1; nft delete table inet "$TABLE" 2>/dev/null'],
  {
    env,
    detached: true,
    stdio: ['pipe', 'pipe', 'ignore'],
  },
);
const output = createInterface({ input: session.stdout })[Symbol.asyncIterator]();
const turn = new Semaphore(1);

async function nft(command: string): Promise<string[]> {
  session.stdin.write(`${command}\n${MARK.command}\n`);
  const lines: string[] = [];
  for (
    let next = await output.next();
    next.done || !MARK.answer.test(next.value);
    next = await output.next()
  ) {
    if (next.done) throw new Failure(lines[0] ?? 'nft stopped');
    lines.push(next.value);
  }
  const error = lines.find((line) => line.includes('Error: '));
  if (error) throw new Failure(error.slice(error.indexOf('Error: ')));
  return lines;
}

/** Only a file is taken as one step. */
async function runScript(script: string): Promise<void> {
  const folder = mkdtempSync('/tmp/sshdeck-nft-');
  try {
    writeFileSync(`${folder}/rules`, script);
    await nft(`include "${folder}/rules"`);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

const tables = async (): Promise<string[]> =>
  (await nft('list tables')).flatMap((line) => line.match(/sshdeck_\d+$/) ?? []);

let mayOwn = true;
let inForce: string | undefined;

async function start(): Promise<void> {
  // These are from a helper that was killed together with its nft.
  for (const name of await tables())
    if (!existsSync(`/proc/${name.split('_')[1]}`)) await nft(`delete table inet ${name}`).catch(ignore);
  // Before Linux 5.12 a table cannot be owned. It is then put back whenever it has been flushed.
  await runScript(`table inet ${table} {\nflags owner\n}\ndelete table inet ${table}\n`).catch(() => {
    mayOwn = false;
    const restore = async (): Promise<unknown> =>
      inForce && !(await tables()).includes(table) && runScript(inForce);
    setInterval(() => turn.run(restore).catch(ignore), CHECK_MILLISECONDS);
  });
}

async function apply(line: string): Promise<void> {
  const script = nftScript(table, JSON.parse(line), mayOwn);
  await runScript(script);
  inForce = script;
}

function answer(work: () => Promise<void>): void {
  void turn
    .run(work)
    .then(() => 'ok', reason)
    .then(console.log);
}

const finish = (): void => void session.stdin.end();

process.stdout.on('error', ignore);
session.stdin.on('error', ignore);
session.on('close', () => void turn.run(async () => setImmediate(() => process.exit(0))));
for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(signal, finish);
answer(start);
createInterface({ input: process.stdin })
  .on('line', (line) => answer(() => apply(line)))
  .on('close', finish);
