import {
  closeSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeSync,
} from 'node:fs';
import { hostname, uptime } from 'node:os';
import { join } from 'node:path';
import { ignore } from '../../base/errors';
import { isRunning, startTimeOf } from '../../system/processes';
import { digestOf, tagOf } from '../partial-name';

const SLOT_BYTES = 33;
const FREE = ' '.repeat(SLOT_BYTES);
/** A clock that has been set moves the time of the last boot too. */
const BOOT_SLACK_MILLISECONDS = 600_000;

let jobs = 0;

/**
 * What one job is writing to, for other jobs on this machine to see. Each job has one file, with a slot for
 * each target. It fills a slot first and reads the others' files second, so of two that race, at least one
 * sees the other. The file of a dead process counts for nothing.
 */
export class WriterLocks {
  /** The same for all jobs that can see each other's locks. */
  readonly scope: string;
  private readonly folder: string;
  /** A home may be shared between machines, whose process ids say nothing here. */
  private readonly machine = tagOf(hostname());
  private readonly name = `${this.machine}-${process.pid}-${startTimeOf(process.pid)}-${jobs++}`;
  private readonly freeSlots: number[] = [];
  private slots = 0;
  private descriptor: number | undefined;

  constructor(stateFolder: string) {
    this.folder = join(stateFolder, 'writers');
    this.scope = `${this.machine} ${stateFolder}`;
    try {
      mkdirSync(this.folder, { recursive: true, mode: 0o700 });
      this.descriptor = openSync(join(this.folder, this.name), 'w', 0o600);
    } catch {
      // With no locks, the job takes partial names that no other job has.
      this.scope = `${this.name} ${Date.now()}`;
    }
  }

  /** Gives a way to unlock, or the id of the process that has the lock. */
  lock(...target: string[]): (() => void) | number {
    if (this.descriptor === undefined) return ignore;
    const key = `${digestOf(...target)}\n`;
    const slot = this.freeSlots.pop() ?? this.slots++;
    const unlock = (): void => {
      this.fill(slot, FREE);
      this.freeSlots.push(slot);
    };
    this.fill(slot, key);
    const holder = this.holderOf(key);
    if (holder === undefined) return unlock;
    unlock();
    return holder;
  }

  close(): void {
    if (this.descriptor === undefined) return;
    closeSync(this.descriptor);
    this.descriptor = undefined;
    rmSync(join(this.folder, this.name), { force: true });
  }

  private fill(slot: number, text: string): void {
    try {
      if (this.descriptor !== undefined) writeSync(this.descriptor, text, slot * SLOT_BYTES);
    } catch {
      // A full disk here must not stop a copy to somewhere else. Different jobs never share a partial file.
    }
  }

  private holderOf(key: string): number | undefined {
    try {
      const holder = readdirSync(this.folder).find((name) => name !== this.name && this.holds(name, key));
      return holder === undefined ? undefined : Number(holder.split('-')[1]);
    } catch {
      return undefined;
    }
  }

  private holds(name: string, key: string): boolean {
    const [machine, pid, started] = name.split('-');
    const path = join(this.folder, name);
    if (machine !== this.machine) return false;
    try {
      const bootedAt = Date.now() - uptime() * 1000 - BOOT_SLACK_MILLISECONDS;
      const isAlive =
        isRunning(Number(pid)) && startTimeOf(Number(pid)) === started && statSync(path).mtimeMs > bootedAt;
      if (!isAlive) rmSync(path, { force: true });
      return isAlive && readFileSync(path, 'latin1').includes(key);
    } catch {
      // Its job has just ended.
      return false;
    }
  }
}
