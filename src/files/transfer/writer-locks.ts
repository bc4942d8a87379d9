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
import { uptime } from 'node:os';
import { join } from 'node:path';
import { emptyOnError, ignore } from '../../base/errors';
import { stableMachineName } from '../../system/machine';
import { isStillRunning, startTimeOf } from '../../system/processes';
import { tagOf } from '../partial-name';

const SLOT_BYTES = 33;
const FREE = ' '.repeat(SLOT_BYTES - 1);
/**
 * A lock file from before the last boot is stale. The boot time is computed from the clock, and so shifts
 * when the clock is set. This margin allows for that.
 */
const BOOT_SLACK_MILLISECONDS = 600_000;

let jobs = 0;

/** Another job, and what it has locked. */
interface Rival {
  pid: number;
  keys: Set<string>;
}

/**
 * Advisory locks on the targets that one job is writing, visible to other jobs on this machine. Each job has
 * one file, with a slot for each target. It writes its slot first and reads the other jobs' files second, so
 * if two race, at least one sees the other. The file of a dead process is ignored.
 *
 * Unlike storage/edit-lock.ts and system/process-lock.ts, this never waits: it reports who else holds a
 * target. And it locks a whole batch with one write, where they create a file for each lock.
 */
export class WriterLocks {
  /**
   * A string that is equal for all jobs that can see each other's locks. It goes into the tag of their
   * partial files.
   */
  readonly scope: string;
  private readonly folder: string;
  /**
   * Goes into the file's name. A home folder may be shared between machines, whose pids mean nothing here.
   */
  private readonly machine: string;
  private readonly name: string;
  private readonly freeSlots: number[] = [];
  private table = Buffer.alloc(0);
  private publishing: Promise<Rival[]> | undefined;
  private hasNewLocks = false;
  private slots = 0;
  private descriptor: number | undefined;

  constructor(stateFolder: string) {
    this.folder = join(stateFolder, 'writers');
    emptyOnError(() => [mkdirSync(this.folder, { recursive: true, mode: 0o700 })]);
    this.machine = tagOf(stableMachineName(stateFolder));
    this.name = `${this.machine}-${process.pid}-${startTimeOf(process.pid)}-${jobs++}`;
    this.scope = `${this.machine} ${stateFolder}`;
    try {
      this.descriptor = openSync(join(this.folder, this.name), 'w', 0o600);
    } catch {
      // Locking is not possible, so make the scope unique. The job then shares no partial file with any
      // other.
      this.scope = `${this.name} ${Date.now()}`;
    }
  }

  /** The pid of another job that holds this lock now, or undefined if none does. */
  async holderOf(key: string): Promise<number | undefined> {
    const { holders, unlock } = await this.lockAll([key]);
    unlock();
    return holders[0];
  }

  /**
   * Locks each key, which is a `digestOf` a target; an empty key is skipped. `holders` has, for each key, the
   * pid of another job that holds it too, or undefined.
   */
  async lockAll(keys: string[]): Promise<{ holders: (number | undefined)[]; unlock(): void }> {
    if (this.descriptor === undefined) return { holders: [], unlock: ignore };
    const slots = keys.filter(Boolean).map((key) => {
      const slot = this.freeSlots.pop() ?? this.slots++;
      this.fill(slot, key);
      return slot;
    });
    const unlock = (): void => {
      for (const slot of slots) this.fill(slot, FREE);
      this.freeSlots.push(...slots);
    };
    this.hasNewLocks = true;
    const rivals = (await this.publishing) ?? [];
    return { holders: keys.map((key) => rivals.find((rival) => key && rival.keys.has(key))?.pid), unlock };
  }

  close(): void {
    if (this.descriptor === undefined) return;
    closeSync(this.descriptor);
    this.descriptor = undefined;
    rmSync(join(this.folder, this.name), { force: true });
  }

  /**
   * Sets a slot. All slots that change in one tick are written together, and the other jobs' files are then
   * read once.
   */
  private fill(slot: number, text: string): void {
    if (this.table.length < this.slots * SLOT_BYTES)
      this.table = Buffer.concat([this.table, Buffer.alloc(this.slots * SLOT_BYTES, '\n')]);
    this.table.write(text, slot * SLOT_BYTES, 'latin1');
    this.publishing ??= new Promise((resolve) => process.nextTick(() => resolve(this.publish())));
  }

  private publish(): Rival[] {
    const { descriptor, hasNewLocks } = this;
    this.publishing = undefined;
    this.hasNewLocks = false;
    try {
      if (descriptor !== undefined) writeSync(descriptor, this.table, 0, this.slots * SLOT_BYTES, 0);
    } catch {
      // Go on without the locks, since a full local disk must not stop a copy to somewhere else. That is
      // safe, as different jobs never share a partial file.
    }
    try {
      return hasNewLocks ? readdirSync(this.folder).flatMap((name) => this.rivalIn(name) ?? []) : [];
    } catch {
      return [];
    }
  }

  private rivalIn(name: string): Rival | undefined {
    const [machine, pid, started] = name.split('-');
    const path = join(this.folder, name);
    if (name === this.name || machine !== this.machine) return undefined;
    try {
      const bootedAt = Date.now() - uptime() * 1000 - BOOT_SLACK_MILLISECONDS;
      const isAlive = isStillRunning(Number(pid), started) && statSync(path).mtimeMs > bootedAt;
      if (isAlive) return { pid: Number(pid), keys: new Set(readFileSync(path, 'latin1').split('\n')) };
      rmSync(path, { force: true });
      return undefined;
    } catch {
      // The other job has just ended, and removed its file.
      return undefined;
    }
  }
}
