// A lock between processes, held while a file is read, changed and written back.
//
// Each process creates its own claim file beside the file, and holds the lock if it then sees no other claim.
// Otherwise it removes its claim and retries. A claim's name includes its pid, so removing a stale claim
// cannot remove another process's new one, as it could with a single lock file.
//
// This lock is synchronous and strict: it blocks until it is acquired, or throws. system/process-lock.ts is
// asynchronous and gives up by going on without the lock. files/transfer/writer-locks.ts never waits, and
// covers many targets at once.
import { mkdirSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { sleepSync } from '../base/async';
import { Failure, reason } from '../base/errors';
import { machineName } from '../system/machine';
import { isRunning } from '../system/processes';
import { followLinks } from './atomic-write';

/**
 * An edit takes milliseconds. A claim this old was left by another machine, or by a process whose pid was
 * reused.
 */
const STALE_MILLISECONDS = 30_000;
const WAIT_SECONDS = 45;
const MAX_PAUSE_MILLISECONDS = 40;

const held = new Set<string>();

/** The machine's name goes into each claim, because a home folder may be shared between machines. */
const machine = (): string => machineName().replace(/[^\w-]/g, '_');

function isStale(claim: string): boolean {
  const [pid, itsMachine] = claim.split('.').slice(-2);
  if (itsMachine === machine() && !isRunning(Number(pid))) return true;
  const madeAt = statSync(claim, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  return Math.abs(Date.now() - madeAt) > STALE_MILLISECONDS;
}

/** Blocks until the lock is held, and returns the path of this process's claim file. */
function acquire(file: string): string {
  const folder = dirname(file);
  // The leading dot keeps the claim from matching an ssh_config `Include dir/*`.
  const prefix = `.${basename(file)}.lock.`;
  const own = join(folder, `${prefix}${process.pid}.${machine()}`);
  const deadline = Date.now() + WAIT_SECONDS * 1000;
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  while (Date.now() < deadline) {
    writeFileSync(own, '', { mode: 0o600 });
    const others = readdirSync(folder)
      .filter((name) => name.startsWith(prefix))
      .map((name) => join(folder, name))
      .filter((claim) => claim !== own);
    if (others.length === 0) return own;
    for (const claim of [own, ...others.filter(isStale)]) rmSync(claim, { force: true });
    sleepSync(Math.random() * MAX_PAUSE_MILLISECONDS);
  }
  throw new Failure(`another sshdeck has been editing it for ${WAIT_SECONDS} seconds`);
}

/**
 * Runs `edit` with the file locked. `edit` must read the file itself, inside the lock. The lock is
 * re-entrant.
 */
export function withEditLock<T>(path: string, edit: () => T): T {
  if (held.has(path)) return edit();
  let claim: string;
  try {
    claim = acquire(followLinks(path));
  } catch (error) {
    throw new Failure(`write ${path}: ${reason(error)}`);
  }
  held.add(path);
  try {
    return edit();
  } finally {
    held.delete(path);
    rmSync(claim, { force: true });
  }
}
