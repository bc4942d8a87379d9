// The only part of sshdeck that runs as root. Each line on stdin is a set of `Rules` to put in force, and is
// answered with "ok" or an error message. The nftables table is deleted when stdin closes, which happens
// however the tunnel dies.
import { spawn } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { Semaphore } from '../../base/async';
import { Failure, ignore, reason } from '../../base/errors';
import { nftScript } from './rules';

const CHECK_MILLISECONDS = 500;
/**
 * A harmless command that is sent after each real one. Its output shows that nft has finished the real one.
 */
const MARK = { command: 'describe udp dport', answer: /datatype inet_service/ };

const table = `sshdeck_${process.pid}`;
const PATH = `/usr/sbin:/sbin:/usr/bin:/bin:${process.env.PATH}`;
// HOME is /dev/null because `nft -i` writes a history file there.
const env = { ...process.env, PATH, TABLE: table, HOME: '/dev/null', TERM: 'dumb' };

/**
 * One interactive nft runs for the helper's whole life, to own the table. The shell around it deletes the
 * table even if the helper gets kill -9.
 */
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
const lock = new Semaphore(1);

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

/** Runs a script from a file, since nft applies only a file as one atomic transaction. */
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
  // Delete tables left by a helper that was killed together with its nft. Another helper may be deleting them
  // too.
  for (const name of await tables())
    if (!existsSync(`/proc/${name.split('_')[1]}`)) await nft(`delete table inet ${name}`).catch(ignore);
  // Before Linux 5.12 a table cannot be owned, so other programs can flush it. There we poll, and restore it
  // whenever it has gone.
  await runScript(`table inet ${table} {\nflags owner\n}\ndelete table inet ${table}\n`).catch(() => {
    mayOwn = false;
    const restore = async (): Promise<void> => {
      if (inForce && !(await tables()).includes(table)) await runScript(inForce);
    };
    // A failed restore is tried again at the next poll.
    setInterval(() => lock.run(restore).catch(ignore), CHECK_MILLISECONDS);
  });
}

async function apply(line: string): Promise<void> {
  const script = nftScript(table, JSON.parse(line), mayOwn);
  await runScript(script);
  inForce = script;
}

function answer(work: () => Promise<void>): void {
  void lock
    .run(work)
    .then(() => 'ok', reason)
    .then(console.log);
}

const finish = (): void => {
  session.stdin.end();
};

process.stdout.on('error', ignore);
session.stdin.on('error', ignore);
session.on('close', () => void lock.run(async () => setImmediate(() => process.exit(0))));
for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(signal, finish);
answer(start);
createInterface({ input: process.stdin })
  .on('line', (line) => answer(() => apply(line)))
  .on('close', finish);
