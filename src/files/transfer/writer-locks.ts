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
import { ignore, orNone } from '../../base/errors';
import { lastingNameIn } from '../../system/machine';
import { isStillRunning, startTimeOf } from '../../system/processes';
import { tagOf } from '../partial-name';

const SLOT_BYTES = 33;
const FREE = ' '.repeat(SLOT_BYTES - 1);
/** A clock that has been set moves the time of the last boot too. */
const BOOT_SLACK_MILLISECONDS = 600_000;

let jobs = 0;

/** Another job, and what it has locked. */
interface Rival {
  pid: number;
  keys: Set<string>;
}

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
    orNone(() => [mkdirSync(this.folder, { recursive: true, mode: 0o700 })]);
    this.machine = tagOf(lastingNameIn(stateFolder));
    this.name = `${this.machine}-${process.pid}-${startTimeOf(process.pid)}-${jobs++}`;
    this.scope = `${this.machine} ${stateFolder}`;
    try {
      this.descriptor = openSync(join(this.folder, this.name), 'w', 0o600);
    } catch {
      // With no locks, the job takes partial names that no other job has.
      this.scope = `${this.name} ${Date.now()}`;
    }
  }

  /** The id of the process that has that lock now, if any has. */
  async holderOf(key: string): Promise<number | undefined> {
    const { holders, unlock } = await this.lockAll([key]);
    unlock();
    return holders[0];
  }

  /** Takes a `digestOf` each target, or an empty key for none. Gives the id of any process that has it too. */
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

  /** All the slots that change in one turn are written together, and then the other jobs are looked at once. */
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
      // A full disk here must not stop a copy to somewhere else. Different jobs never share a partial file.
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
      // Its job has just ended.
      return undefined;
    }
  }
}
