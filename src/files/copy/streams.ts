// Batches of small files by a helper. It carries bytes and decides nothing: the gate gives each file its name.
import { isUtf8 } from 'node:buffer';
import { randomBytes } from 'node:crypto';
import { joinPath, parentOf, pathKey } from '../../base/byte-path';
import type { Bulk, FileToPack } from '../bulk/bulk';
import { type Creation, type FileSystem, type Stats, unlessRefused } from '../file-system';
import { forAll } from '../gate/new-files';
import { removeIfThere } from '../gate/renaming';
import { createAnew } from '../gate/same-file';
import { partialPath } from '../partial-name';
import type { CopyContext, Found } from './context';

const SLASH = 0x2f;
const LINE_FEED = 0x0a;
const ALL_RIGHTS = 0o777;
const OWNER_READ = 0o400;
/** After this many batches in a row have failed, the helper only costs time. */
const MAX_FAILURES = 3;

/** A partial file that is to be made. */
export interface Parcel {
  root: Found | undefined;
  path: Buffer;
  data: Buffer;
  creation: Creation;
}

/** An item of a batch, with its path from the folder in which the helper works. */
interface Member<T> {
  item: T;
  index: number;
  relative: Buffer;
}

/** Undefined if the path is not plainly within the folder. */
function within(folder: Buffer, path: Buffer): Buffer | undefined {
  const start = folder[folder.length - 1] === SLASH ? folder.length : folder.length + 1;
  if (path[start - 1] !== SLASH || path.length <= start || folder.compare(path, 0, folder.length) !== 0)
    return undefined;
  const relative = path.subarray(start);
  const isPlain = isUtf8(relative) && !relative.includes(LINE_FEED) && !path.includes('/../', start - 1);
  return isPlain ? relative : undefined;
}

/** A helper works within a named folder or, for named files, within the folder that holds them. */
function byFolder<T>(
  items: T[],
  locate: (item: T) => [root: Buffer | undefined, path: Buffer] | undefined,
): [Buffer, Member<T>[]][] {
  const groups = new Map<Buffer | string, [Buffer, Member<T>[]]>();
  for (const [index, item] of items.entries()) {
    const [root, path] = locate(item) ?? [];
    if (!path) continue;
    const folder = root ?? parentOf(path);
    const key = root ?? pathKey(folder);
    const relative = within(folder, path);
    if (!groups.has(key)) groups.set(key, [folder, []]);
    if (relative) groups.get(key)?.[1].push({ item, index, relative });
  }
  return [...groups.values()];
}

export class Streams {
  private readonly failures = { read: 0, write: 0 };
  /** By folder: whether the shell has been seen to have the same files there as SFTP. */
  private readonly sameFiles = new Map<string, boolean>();
  /** By folder: what `rightsIn` gave. */
  private readonly rights = new Map<string, Promise<number | undefined>>();
  private readonly firstTry = randomBytes(2).readUInt16BE();
  private retries = 0;
  /** The partial files of batches that a tar was given and has not finished, as far as we have heard. */
  private readonly unfinished = new Set<Buffer[]>();

  constructor(private readonly context: CopyContext) {}

  get mayRead(): boolean {
    return this.bulkOf(this.context.source, 'read') !== undefined;
  }

  get mayWrite(): boolean {
    return this.bulkOf(this.context.target, 'write') !== undefined;
  }

  /** A tar from before a cut may still be running, so a partial file that one may write has a new name for each try. */
  variantOfName(isRetry: boolean): number | undefined {
    return this.mayWrite ? this.firstTry + (isRetry ? ++this.retries : 0) : undefined;
  }

  /** The bytes of those that a helper could bring. */
  async read(files: Pick<Found, 'from' | 'stats' | 'root'>[]): Promise<(Buffer | undefined)[]> {
    const contents: (Buffer | undefined)[] = [];
    const bulk = this.bulkOf(this.context.source, 'read');
    if (!bulk) return contents;
    // Files under /proc state a size of 0, and tar believes them. Whether a closed file may be read is for SFTP to say.
    const groups = byFolder(files, ({ root, from, stats }) =>
      stats.size > 0 && stats.mode & OWNER_READ ? [root?.from, from] : undefined,
    );
    await forAll(groups, async ([folder, members]) => {
      if (members.length < bulk.leastFiles || this.sameFiles.get(pathKey(folder)) === false) return;
      const packed = await this.pack(
        bulk,
        folder,
        members.map(({ relative, item }) => ({ relative, stats: item.stats })),
      );
      this.failures.read = packed ? 0 : this.failures.read + 1;
      for (const [at, { index }] of members.entries()) contents[index] = packed?.[at];
    });
    return contents;
  }

  /** What SFTP says of those that a helper could write. The helper's own word is not enough. The others are not there. */
  async write(parcels: Parcel[]): Promise<(Stats | undefined)[]> {
    const { context } = this;
    const { target } = context;
    const made: (Stats | undefined)[] = [];
    const bulk = this.bulkOf(target, 'write');
    if (!bulk) return made;
    await forAll(
      byFolder(parcels, ({ root, path }) => [root?.to, path]),
      async ([folder, members]) => {
        const allowed = members.length < bulk.leastFiles ? undefined : await this.rightsIn(bulk, folder);
        if (allowed === undefined) return;
        context.signal.throwIfAborted();
        const files = members.map(({ relative, item }) => ({
          relative,
          data: item.data,
          mode: item.creation.mode & allowed,
        }));
        const reliesOnUmask = members.some(({ item }) => item.creation.attributes?.mode === undefined);
        const paths = members.map(({ item }) => item.path);
        this.unfinished.add(paths);
        if (await bulk.unpack(folder, files, { umask: ALL_RIGHTS & ~allowed, reliesOnUmask })) {
          this.unfinished.delete(paths);
          await forAll(members, ({ index, item: { path, data, creation } }) => {
            const look = (): Promise<void> =>
              target.lstat(path).then((stats) => {
                if (stats.kind === 'file' && stats.size === data.length) made[index] = stats;
              });
            return creation.attributes ? target.setAttributes(path, creation.attributes).then(look) : look();
          });
        }
        const failed = members.filter(({ index }) => !made[index]);
        this.failures.write = failed.length < members.length ? 0 : this.failures.write + 1;
        await forAll(failed, ({ item }) => removeIfThere(context, item.path));
      },
    );
    return made;
  }

  /** A tar goes on after its link is lost, and may write partial files that have been removed once already. */
  async removeStrays(): Promise<void> {
    const { context } = this;
    await forAll([...this.unfinished].flat(), (path) => context.retry(() => removeIfThere(context, path)));
    this.unfinished.clear();
  }

  /** With no store there is no journal, by which the next run would find what a killed stream has left. */
  private bulkOf({ bulk }: FileSystem, work: 'read' | 'write'): Bulk | undefined {
    const { progress, store } = this.context;
    const isWorthwhile =
      bulk && store && progress.filesTotal >= bulk.leastFiles && this.failures[work] < MAX_FAILURES;
    return isWorthwhile ? bulk : undefined;
  }

  /** Until the two have been seen to agree, one file is read both ways. The shell may have another folder at that path. */
  private async pack(bulk: Bulk, folder: Buffer, files: FileToPack[]): ReturnType<Bulk['pack']> {
    const key = pathKey(folder);
    if (this.sameFiles.get(key)) return bulk.pack(folder, files);
    const sample = files.reduce((best, next) => (next.stats.size > best.stats.size ? next : best));
    const [packed, direct] = await Promise.all([
      bulk.pack(folder, files),
      this.context.source.readWhole(joinPath(folder, sample.relative), sample.stats).catch(unlessRefused),
    ]);
    const streamed = packed?.[files.indexOf(sample)];
    if (streamed && direct && this.sameFiles.get(key) !== false)
      this.sameFiles.set(key, streamed.equals(direct));
    return this.sameFiles.get(key) ? packed : undefined;
  }

  private rightsIn(bulk: Bulk, folder: Buffer): Promise<number | undefined> {
    const key = pathKey(folder);
    const rights = this.rights.get(key) ?? this.context.retry(() => this.tryMarker(bulk, folder));
    this.rights.set(key, rights);
    return rights;
  }

  /**
   * Makes a marker by SFTP, and has the shell look for it. That shows that SFTP may write there, that the shell
   * has the same folder, and which rights a new file may have. Undefined means that there is to be no stream.
   */
  private async tryMarker(bulk: Bulk, folder: Buffer): Promise<number | undefined> {
    const { context } = this;
    const { target, tag, journal } = context;
    const path = partialPath(joinPath(folder, `stream-${randomBytes(4).toString('hex')}`), tag);
    bulk.prepare('write');
    journal?.noteFolder(folder);
    try {
      const marker = await createAnew({ fs: target, path }, { mode: ALL_RIGHTS }).catch(unlessRefused);
      if (!marker) return undefined;
      const looking = marker.stat().catch(unlessRefused);
      const [stats, isFound] = await Promise.all([
        looking,
        bulk.finds(path),
        marker.close().catch(unlessRefused),
      ]);
      return isFound && stats ? stats.mode & ALL_RIGHTS : undefined;
    } finally {
      context.later(context.retry(() => removeIfThere(context, path)));
    }
  }
}
