// Claims on target names, so that each target has one writer, even if it can be reached by two spellings of
// its name.
import { pathKey } from '../../base/byte-path';
import type { Context } from '../context';
import { accountOf, asRefusal, busyError, FileError, type Reader } from '../file-system';
import { listByRequests, lookUp } from '../look/look';
import { foldName } from '../name-folding';
import { digestOf } from '../partial-name';
import type { Item, State } from './item';
import type { WriterLocks } from './writer-locks';

interface Holder {
  /** The claimed name. It is set to an empty string when the claim is withdrawn. */
  name: string;
  isFolder: boolean;
  /** A folder that was moved here by one rename. The names inside it are in use, though none has a claim. */
  isMovedWhole?: boolean;
  /** The item that is writing to the name. Undefined once it has finished. */
  writer: Item | undefined;
  /** The previous claim in this folder with the same `foldName`, which makes a linked list. */
  previous: Holder | undefined;
}

/**
 * Every name that a command has written or is writing, keyed by the folder's real path and then by
 * `foldName`.
 */
export type ClaimedNames = Map<string, Map<string, Holder>>;

/** A path that an item wants to write to. It is usually the item's own `to`. */
export interface WantedName {
  item: Item;
  path: Buffer;
  realFolder: Buffer;
}

/** The next state of an item whose target path is reserved by another item or process: it waits, or fails. */
export type Denial = Extract<State, { step: 'wait' | 'failed' }>;

export const lockKeyOf = (fs: Reader, realFolder: string, name: string): string =>
  digestOf(accountOf(fs), realFolder, name);

export const ownName = (item: Item): WantedName => ({ item, path: item.to, realFolder: item.realFolder });

/** The names that one batch holds. */
export class Claims {
  private readonly holders: Holder[] = [];
  private readonly unlocks: (() => void)[] = [];

  constructor(
    private readonly context: Context,
    private readonly names: ClaimedNames,
    private readonly locks: WriterLocks | undefined,
  ) {}

  /** Whether this command has claimed the name, or one with the same `foldName`. */
  isUsed({ path, realFolder }: WantedName): boolean {
    return this.names.get(pathKey(realFolder))?.has(foldName(this.context.target.paths.name(path))) ?? false;
  }

  /**
   * Claims the names. Each result is undefined on success. A claim is refused if this command has put
   * something else at that name, under any spelling, or if another job is writing there.
   */
  async take(wanted: WantedName[]): Promise<(Denial | undefined)[]> {
    const { target, policy } = this.context;
    const denials: (Denial | undefined)[] = [];
    const taken: { index: number; path: Buffer; holder: Holder; rivals: Holder[] }[] = [];
    const keys: string[] = [];
    for (const [index, { item, path, realFolder }] of wanted.entries()) {
      const folder = pathKey(realFolder);
      const name = target.paths.name(path);
      const folded = foldName(name);
      const inFolder = this.names.get(folder) ?? new Map<string, Holder>();
      const holder: Holder = {
        name,
        isFolder: item.stats.kind === 'folder',
        writer: item,
        previous: inFolder.get(folded),
      };
      const rivals = rivalsOf(holder, holder.isFolder && !policy.move);
      denials[index] = undefined;
      if (rivals.some((other) => other.name === name))
        denials[index] = { step: 'failed', error: this.clash(path, name) };
      else if (rivals.some(({ writer }) => writer && writer !== item))
        denials[index] = { step: 'wait', turn: 'twin' };
      if (denials[index]) continue;
      this.names.set(folder, inFolder.set(folded, holder));
      this.holders.push(holder);
      taken.push({ index, path, holder, rivals });
      // Folders are not locked, since any number of jobs may create or fill the same one.
      keys.push(holder.isFolder ? '' : lockKeyOf(target, folder, name));
    }
    const locked = await this.locks?.lockAll(keys);
    if (locked) this.unlocks.push(locked.unlock);
    for (const [place, { index, path, holder, rivals }] of taken.entries()) {
      const pid = locked?.holders[place];
      let error = pid === undefined ? undefined : busyError(target.describe(path), pid);
      for (const { name } of rivals) error ??= await this.refuseIfOneName(path, name).catch(asRefusal);
      if (policy.move) error ??= await this.refuseIfMovedThere(wanted[index] as WantedName).catch(asRefusal);
      if (!error) continue;
      denials[index] = { step: 'failed', error };
      holder.name = '';
    }
    return denials;
  }

  /**
   * Unlocks this batch's names. They stay claimed for the rest of the command, except those of items that
   * will be retried.
   */
  release(comesAgain: (item: Item) => boolean): void {
    for (const holder of this.holders.splice(0)) {
      if (holder.writer && comesAgain(holder.writer)) holder.name = '';
      holder.writer = undefined;
    }
    for (const unlock of this.unlocks.splice(0)) unlock();
  }

  /** Records that these items were moved by a rename, which claims everything in those that are folders. */
  noteMovedWhole(items: Set<Item>): void {
    for (const holder of this.holders)
      if (holder.isFolder && holder.writer && items.has(holder.writer)) holder.isMovedWhole = true;
  }

  /** Throws if the target treats `path` and the name `other`, in the same folder, as one entry. */
  async refuseIfOneName(path: Buffer, other: string): Promise<undefined> {
    if (await this.isOneName(path, other)) throw this.clash(path, other);
    return undefined;
  }

  /** Throws if the name is held by something that came inside a moved folder. */
  private async refuseIfMovedThere({ path, realFolder }: WantedName): Promise<undefined> {
    const { target, retry } = this.context;
    if ((await this.isInMovedFolder(realFolder)) && (await retry(() => lookUp(target, path))))
      throw this.clash(path, target.paths.name(path));
    return undefined;
  }

  private async isInMovedFolder(realFolder: Buffer): Promise<boolean> {
    const { paths } = this.context.target;
    for (let folder = realFolder; !paths.parent(folder).equals(folder); folder = paths.parent(folder)) {
      const inParent = this.names.get(pathKey(paths.parent(folder)));
      for (let holder = inParent?.get(foldName(paths.name(folder))); holder; holder = holder.previous)
        if (holder.isMovedWhole && (await this.isOneName(folder, holder.name))) return true;
    }
    return false;
  }

  private isOneName(path: Buffer, other: string): Promise<boolean> {
    const { target, retry } = this.context;
    const folder = target.paths.parent(path);
    const name = target.paths.name(path);
    return retry(async () => {
      if (other === name) return true;
      if (!(await lookUp(target, path)) || !(await lookUp(target, target.paths.join(folder, other))))
        return false;
      const listing = await listByRequests(target, folder);
      if (listing.state === 'unknown') throw listing.cause;
      return !listing.entries.has(name) || !listing.entries.has(other);
    });
  }

  private clash(path: Buffer, other: string): FileError {
    const { target } = this.context;
    const { paths } = target;
    const why =
      other === paths.name(path)
        ? 'another source has the same name'
        : `another source went to ${target.describe(paths.join(paths.parent(path), other))}, which is the same name there`;
    return new FileError('write', target.describe(path), why);
  }
}

/**
 * The earlier claims that may clash with this one. With `mayMerge`, a folder of exactly the same name is not
 * among them: like cp, a copy merges two such source folders, and like mv, a move does not.
 */
function rivalsOf({ name, previous }: Holder, mayMerge: boolean): Holder[] {
  const rivals: Holder[] = [];
  for (let other = previous; other; other = other.previous)
    if (other.name && !(mayMerge && other.isFolder && other.name === name)) rivals.push(other);
  return rivals;
}
