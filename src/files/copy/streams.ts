// Small files in batches, by a helper. It carries bytes and decides nothing: the gate gives each file its name.
import { isUtf8 } from 'node:buffer';
import { randomBytes } from 'node:crypto';
import { joinPath, parentOf, pathKey } from '../../base/byte-path';
import { LinkError } from '../../base/errors';
import { Batcher } from '../bulk/batcher';
import type { Bulk, FileToPack, FileToUnpack } from '../bulk/bulk';
import { unlessRefused } from '../file-system';
import { type Permit, removeIfThere } from '../gate/landing';
import { createAnew } from '../gate/same-file';
import { partialPath } from '../partial-name';
import type { CopyContext } from './context';
import { readWhole } from './whole-file';

const SLASH = 0x2f;
const ALL_RIGHTS = 0o777;
/** A server's tar may fail on every batch, each time after writing most of it. */
const MAX_FAILED_BATCHES = 3;

/** Undefined if the path is not plainly within the folder. */
function within(folder: Buffer, path: Buffer): Buffer | undefined {
  const start = folder[folder.length - 1] === SLASH ? folder.length : folder.length + 1;
  const isWithin =
    path[start - 1] === SLASH && path.length > start && folder.compare(path, 0, folder.length) === 0;
  return isWithin && !path.includes('/../', start - 1) ? path.subarray(start) : undefined;
}

/** Works something out once, and again if the link was lost meanwhile. */
function once<T, Args extends unknown[]>(work: (...args: Args) => Promise<T>): (...args: Args) => Promise<T> {
  let result: Promise<T> | undefined;
  return (...args) => {
    result ??= work(...args).catch((error: unknown) => {
      result = undefined;
      throw error;
    });
    return result;
  };
}

export class Streams {
  /** Whether the latest batch went well. */
  isFlowing = false;
  private readonly readers = new Map<string, Batcher<FileToPack, Buffer | undefined>>();
  private readonly writers = new Map<string, Batcher<FileToUnpack, boolean>>();
  /** What a lost link may have left of a file, to be removed when it is tried again. */
  private readonly abandoned = new WeakMap<Permit, Buffer>();
  /** A tar from before a cut may still be running, so no partial name is used twice. */
  private readonly firstTry = randomBytes(2).readUInt16BE();
  private tries = this.firstTry;

  constructor(private readonly context: CopyContext) {}

  /** A source's bytes. Undefined if they have to be read another way. */
  read({ from, stats, root }: Permit): Promise<Buffer | undefined> | undefined {
    const { bulk } = this.context.source;
    // Files under /proc state a size of 0, and tar believes them.
    if (!bulk || !this.isWorthwhile(bulk) || stats.size === 0) return undefined;
    const folder = root?.from ?? parentOf(from);
    const relative = within(folder, from);
    if (!relative) return undefined;
    const reader = this.readers.get(pathKey(folder)) ?? this.addReader(bulk, folder);
    return reader.add({ relative, stats }, stats.size);
  }

  /**
   * Puts the bytes into a new partial file, and calls `land` with its path. Undefined if they have to be written
   * another way. `mode` is narrowed by the server's umask.
   */
  async write<T>(
    permit: Permit,
    data: Buffer,
    mode: number,
    land: (partial: Buffer) => Promise<T>,
  ): Promise<T | undefined> {
    const { context } = this;
    const { bulk } = context.target;
    if (!bulk || !this.isWorthwhile(bulk)) return undefined;
    const earlier = this.abandoned.get(permit);
    if (earlier) await removeIfThere(context, earlier).catch(unlessRefused);
    const folder = permit.root?.to ?? parentOf(permit.to);
    const partial = partialPath(permit.to, context.tag, earlier ? ++this.tries : this.firstTry);
    const relative = within(folder, partial);
    if (!relative || !isUtf8(relative)) return undefined;
    const writer = this.writers.get(pathKey(folder)) ?? this.addWriter(bulk, folder);
    try {
      const isWritten = await writer.add({ relative, data, mode }, data.length);
      if (isWritten === false) await removeIfThere(context, partial).catch(unlessRefused);
      return isWritten ? await land(partial) : undefined;
    } catch (error) {
      if (error instanceof LinkError) this.abandoned.set(permit, partial);
      throw error;
    }
  }

  /** What is to be deleted afterwards goes by SFTP alone. */
  private isWorthwhile({ leastFiles }: Bulk): boolean {
    const { progress, options } = this.context;
    return progress.filesTotal >= leastFiles && !options.move && !options.fsync;
  }

  /** One file is read both ways first, since the shell may have another folder at that path. */
  private addReader(bulk: Bulk, folder: Buffer): Batcher<FileToPack, Buffer | undefined> {
    const { context } = this;
    type Packed = ReturnType<Bulk['pack']>;
    const agrees = async (files: FileToPack[], packing: Packed): Promise<boolean | undefined> => {
      const sample = files.reduce((best, next) => (next.stats.size > best.stats.size ? next : best));
      const [packed, direct] = await Promise.all([
        packing,
        readWhole(context, joinPath(folder, sample.relative), sample.stats).catch(unlessRefused),
      ]);
      const streamed = packed?.[files.indexOf(sample)];
      return streamed && direct?.equals(streamed);
    };
    const verdicts = new Set<boolean | undefined>();
    const reader = new Batcher(bulk.leastFiles, async (files: FileToPack[]) => {
      if (verdicts.has(false)) return undefined;
      const packing = bulk.pack(folder, files);
      if (!verdicts.has(true)) verdicts.add(await agrees(files, packing));
      const packed = verdicts.has(true) && !verdicts.has(false) ? await packing : undefined;
      this.isFlowing = packed !== undefined;
      return packed;
    });
    this.readers.set(pathKey(folder), reader);
    return reader;
  }

  private addWriter(bulk: Bulk, folder: Buffer): Batcher<FileToUnpack, boolean> {
    const allowedRights = once(() => this.rightsIn(bulk, folder));
    let failures = 0;
    const writer = new Batcher(bulk.leastFiles, async (files: FileToUnpack[]) => {
      const allowed = failures < MAX_FAILED_BATCHES ? await allowedRights() : undefined;
      if (allowed === undefined || this.context.signal.aborted) return undefined;
      for (const file of files) file.mode &= allowed;
      const isWritten = await bulk.unpack(folder, files);
      failures = isWritten ? 0 : failures + 1;
      this.isFlowing = isWritten;
      return files.map(() => isWritten);
    });
    this.writers.set(pathKey(folder), writer);
    return writer;
  }

  /**
   * Makes a marker by SFTP, and has the shell look for it. That shows that SFTP may write there, that the shell
   * has the same folder, and which rights a new file may have. Undefined means that there is to be no stream.
   */
  private async rightsIn(bulk: Bulk, folder: Buffer): Promise<number | undefined> {
    const { context } = this;
    const { target, tag, journal } = context;
    const path = partialPath(joinPath(folder, 'stream'), tag, this.firstTry + 0x8000);
    bulk.prepare('write');
    journal?.noteFolder(folder);
    const marker = await createAnew({ fs: target, path }, { mode: ALL_RIGHTS }).catch(unlessRefused);
    if (!marker) return undefined;
    const [stats, isFound] = await Promise.all([
      marker
        .stat()
        .catch(unlessRefused)
        .finally(() => marker.close().catch(unlessRefused)),
      bulk.finds(path),
    ]).finally(() => context.later(context.retry(() => removeIfThere(context, path)).catch(unlessRefused)));
    return isFound && stats ? stats.mode & ALL_RIGHTS : undefined;
  }
}
