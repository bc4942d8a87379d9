// One target has one writer, and two names that the target takes for one are one name.
import { posix } from 'node:path';
import { deferred } from '../../base/async';
import { folderKey, fromKey, joinPath, nameOf, parentOf, pathKey } from '../../base/byte-path';
import { ignore } from '../../base/errors';
import type { CopyContext } from '../copy/context';
import { accountOf, FileError } from '../file-system';
import { foldName } from '../name-folding';
import { digestOf } from '../partial-name';
import { entriesLike, lookUp, readListing, realPathOf } from './look-up';
import type { WriterLocks } from './writer-locks';

interface Holder {
  /** Empty once it has been withdrawn. */
  name: string;
  isFolder: boolean;
  /** Present while it is being written. */
  busy: Promise<void> | undefined;
  /** The holder before it whose name folds to the same. */
  previous: Holder | undefined;
}

/** Every name that a command has written or is writing: by real folder, and then by `foldName`. */
export type ClaimedNames = Map<string, Map<string, Holder>>;

export interface Claim {
  /** The writing is over. The name stays taken for the rest of the job. */
  release(): void;
  /** Nothing was written, and the name may be claimed again. */
  withdraw(): void;
}

export interface BatchClaim<T> {
  taken: T[];
  /** Those that hold them. */
  folders: Buffer[];
  /** Releases the names of `kept`, and withdraws the rest. */
  end(kept: Set<T>): void;
}

const RELEASED = { busy: undefined };
const WITHDRAWN = { busy: undefined, name: '' };

export class Claims {
  private readonly realFolders = new Map<string, string | Promise<string>>();

  constructor(
    private readonly context: CopyContext,
    private readonly names: ClaimedNames,
  ) {}

  /** A target folder's path with no links in it, as `pathKey` gives it. */
  realFolder(folder: Buffer): string | Promise<string> {
    const { target, retry, earlyLookUps } = this.context;
    const key = folderKey(folder);
    const known = this.realFolders.get(key) ?? earlyLookUps.realPaths.get(key)?.toString('latin1');
    if (known) return known;
    // Where the server does not say, the path is taken as it was written.
    const real = retry(() => realPathOf(target, folder)).then((found) =>
      found ? pathKey(found) : posix.normalize(key),
    );
    real.catch(ignore);
    this.realFolders.set(key, real);
    return real;
  }

  /** Spares asking the server, for a folder that is known not to be a link. */
  async notePlainFolder(folder: Buffer): Promise<void> {
    const real = posix.join(await this.realFolder(parentOf(folder)), pathKey(nameOf(folder)));
    this.realFolders.set(folderKey(folder), real);
  }

  /** Fails if this job has put something else there, under any spelling, or if another job is writing there. */
  async take(path: Buffer, isFolder = false): Promise<Claim> {
    const { claim, earlier } = await this.register(await this.realFolder(parentOf(path)), path, isFolder);
    if (earlier.length === 0) return claim;
    try {
      const name = pathKey(nameOf(path));
      // Folders of one name merge, and it is their files that may then clash.
      const rivals = earlier.filter((other) => !(isFolder && other.isFolder && other.name === name));
      if (rivals.some((other) => other.name === name)) throw this.clash(path, name);
      if (rivals.length === 0) return claim;
      await Promise.all(rivals.map(({ busy }) => busy));
      for (const other of rivals) if (other.name) await this.refuseIfOneName(path, other.name);
      return claim;
    } catch (error) {
      claim.withdraw();
      throw error;
    }
  }

  /** Gives undefined if this job has used the name, or one like it. */
  async takeIfUnused(path: Buffer): Promise<Claim | undefined> {
    const folder = await this.realFolder(parentOf(path));
    const isUsed = this.names.get(folder)?.has(foldName(pathKey(nameOf(path))));
    return isUsed ? undefined : (await this.register(folder, path, false)).claim;
  }

  /** Takes, of many names, those that nothing like has been claimed for, and that no other job is writing to. */
  async takeUnused<T extends { to: Buffer }>(items: T[]): Promise<BatchClaim<T>> {
    const { target, locks } = this.context;
    const account = accountOf(target);
    const written = deferred();
    const held: { item: T; holder: Holder; key: string }[] = [];
    const paths = items.map(({ to }) => pathKey(to));
    const realFolders = new Map<string, string>();
    for (const parent of new Set(paths.map((path) => posix.dirname(path))))
      realFolders.set(parent, await this.realFolder(fromKey(parent)));
    for (const [index, item] of items.entries()) {
      const path = paths[index] ?? '';
      const [parent, name] = [posix.dirname(path), posix.basename(path)];
      const folder = realFolders.get(parent) ?? parent;
      const holders = this.names.get(folder) ?? new Map<string, Holder>();
      const folded = foldName(name);
      if (holders.has(folded)) continue;
      const holder: Holder = { name, isFolder: false, busy: written.promise, previous: undefined };
      this.names.set(folder, holders.set(folded, holder));
      held.push({ item, holder, key: digestOf(account, folder, name) });
    }
    const { holders = [], unlock = ignore } = (await locks?.lockAll(held.map(({ key }) => key))) ?? {};
    return {
      taken: held.filter((_, index) => holders[index] === undefined).map(({ item }) => item),
      folders: [...realFolders.keys()].map(fromKey),
      end(kept) {
        for (const { item, holder } of held) Object.assign(holder, kept.has(item) ? RELEASED : WITHDRAWN);
        unlock();
        written.resolve();
      },
    };
  }

  /** Asks the target whether `path` reaches the entry `other`, which is spelled differently in the same folder. */
  async refuseIfOneName(path: Buffer, other: string): Promise<void> {
    const { target, retry } = this.context;
    const [folder, name] = [parentOf(path), nameOf(path)];
    const isOne = await retry(async () => {
      if (other === pathKey(name)) return true;
      if (!(await lookUp(target, path)) || !(await lookUp(target, joinPath(folder, fromKey(other)))))
        return false;
      const listed = entriesLike(await readListing(target, folder), name).map((entry) => pathKey(entry.name));
      return !listed.includes(pathKey(name)) || !listed.includes(other);
    });
    if (isOne) throw this.clash(path, other);
  }

  /** Whether another job on this machine is writing there now. */
  async isBusy(path: Buffer): Promise<boolean> {
    const unlock = await this.lock(await this.realFolder(parentOf(path)), pathKey(nameOf(path)));
    if (typeof unlock === 'number') return true;
    unlock();
    return false;
  }

  private lock(folder: string, name: string): ReturnType<WriterLocks['lock']> | (() => void) {
    const { target, locks } = this.context;
    return locks?.lock(accountOf(target), folder, name) ?? ignore;
  }

  private async register(
    folder: string,
    path: Buffer,
    isFolder: boolean,
  ): Promise<{ claim: Claim; earlier: Holder[] }> {
    let unlock: () => void = ignore;
    const name = posix.basename(pathKey(path));
    const key = foldName(name);
    const holders = this.names.get(folder) ?? new Map<string, Holder>();
    const written = deferred();
    const holder: Holder = { name, isFolder, busy: written.promise, previous: holders.get(key) };
    this.names.set(folder, holders.set(key, holder));
    const earlier: Holder[] = [];
    for (let other = holder.previous; other; other = other.previous) if (other.name) earlier.push(other);
    const release = (): void => {
      if (holder.busy) unlock();
      holder.busy = undefined;
      written.resolve();
    };
    const withdraw = (): void => {
      holder.name = '';
      release();
    };
    const locked = isFolder ? ignore : await this.lock(folder, name);
    if (typeof locked === 'number') {
      withdraw();
      throw busyError(this.context.target.describe(path), locked);
    }
    unlock = locked;
    return { claim: { release, withdraw }, earlier };
  }

  private clash(path: Buffer, other: string): FileError {
    const { target } = this.context;
    const why =
      other === pathKey(nameOf(path))
        ? 'another source has the same name'
        : `another source went to ${target.describe(joinPath(parentOf(path), fromKey(other)))}, which is the same name there`;
    return new FileError('write', target.describe(path), why);
  }
}

export const busyError = (where: string, pid: number): FileError =>
  new FileError('write', where, `another sshdeck (process ${pid}) is copying it`);
