// Lets processes take turns at reading a file, changing it and writing it back.
//
// Each contender puts a claim of its own beside the file, and has the lock if it then sees no other. A dead process's
// claim is removed by its name, so two that clear it at once cannot remove a live one.
import { mkdirSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { sleepSync } from '../base/async';
import { Failure, reason } from '../base/errors';
import { machineName } from '../system/machine';
import { isRunning } from '../system/processes';
import { followLinks } from './atomic-write';

/** An edit takes milliseconds. A claim this old was left by another machine, or its process id has been used again. */
const STALE_MILLISECONDS = 30_000;
const WAIT_SECONDS = 45;
const MAX_PAUSE_MILLISECONDS = 40;

const held = new Set<string>();

/** A home may be shared between machines. */
const machine = (): string => machineName().replace(/[^\w-]/g, '_');

function isStale(claim: string): boolean {
  const [pid, itsMachine] = claim.split('.').slice(-2);
  if (itsMachine === machine() && !isRunning(Number(pid))) return true;
  const madeAt = statSync(claim, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  return Math.abs(Date.now() - madeAt) > STALE_MILLISECONDS;
}

/** Gives the path of our claim. */
function acquire(file: string): string {
  const folder = dirname(file);
  // The dot keeps it out of an `Include dir/*`.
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

/** `edit` has to read the file itself. It may take the same lock again. */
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
