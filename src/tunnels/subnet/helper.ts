// The only part of sshdeck that runs as root. Each line on stdin is a set of `Rules` to put in force, and is
// answered with "ok" or a reason. The table goes when stdin ends, as it does however the tunnel dies.
import { execFileSync, spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { ignore, reason } from '../../base/errors';
import { nftScript } from './rules';

const table = `sshdeck_${process.pid}`;
const env = { ...process.env, PATH: `/usr/sbin:/sbin:/usr/bin:/bin:${process.env.PATH}`, TABLE: table };
// nft wants a real pipe or file, and Node gives a child a socket.
const nft = (input: string): string =>
  execFileSync('/bin/sh', ['-c', 'cat | nft -f -'], { env, input, encoding: 'utf8', stdio: 'pipe' });

// This outlives a kill -9 of the helper itself.
spawn('/bin/sh', ['-c', 'trap "" HUP INT TERM; read _; nft delete table inet "$TABLE"'], {
  env,
  detached: true,
  stdio: ['pipe', 'ignore', 'ignore'],
});

/** Tables whose helper and its watcher were killed together. */
function removeOrphans(): void {
  for (const [name, pid] of nft('list tables').matchAll(/sshdeck_(\d+)$/gm)) {
    if (!existsSync(`/proc/${pid}`)) nft(`delete table inet ${name}`);
  }
}

function attempt(work: () => unknown): string {
  try {
    work();
    return 'ok';
  } catch (error) {
    return reason(String((error as { stderr?: string }).stderr || reason(error)).split('\n')[0]);
  }
}

function finish(): void {
  attempt(() => nft(`delete table inet ${table}`));
  process.exit(0);
}

process.stdout.on('error', ignore);
for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(signal, finish);
attempt(removeOrphans);
console.log(attempt(() => nft('list tables')));
createInterface({ input: process.stdin })
  .on('line', (line) => console.log(attempt(() => nft(nftScript(table, JSON.parse(line))))))
  .on('close', finish);
