import { constants, type PathLike } from 'node:fs';
import fs from 'node:fs/promises';
import { fromKey, joinPath, pathKey } from '../../base/byte-path';
import { printable } from '../../base/text';
import { canUse } from '../../system/abilities';
import { effectiveIds } from '../../system/accounts';
import { disksHaveModes, listDrives } from '../../system/disks';
import {
  fromNativeLink,
  isListOfDrives,
  nativePath,
  resolveTyped,
  toNativeLink,
  treePath,
  uncheckedPath,
  withSlashes,
} from '../../system/local-paths';
import { Accounts } from '../accounts';
import {
  asFileError,
  checkEntryCount,
  type Entry,
  FileError,
  type FileSystem,
  type Mutations,
  type NewFile,
  type OpenFile,
  type OpenOptions,
  type Owner,
  type Stats,
  startsAtHome,
  withFileError,
} from '../file-system';
import { type HelperView, ResidentHelper } from '../helper/resident';
import { type ScriptCall, startLocally, tryScript } from '../helper/script';
import { LOCAL_PATHS } from '../paths';
import { CallsByDisk, DIRECT, THREADED } from './calls';
import { applyAttributes, LocalFile, type Settable, toStats } from './file';
import { ReadAhead } from './read-ahead';
import { createWhole, createWholeNow, examineAll, examineAllNow, readWhole, readWholeNow } from './whole';

const LIST_BATCH_ENTRIES = 500;
const { O_RDONLY, O_WRONLY, O_CREAT, O_EXCL, O_TRUNC, O_NONBLOCK } = constants;
const FLAGS = {
  read: O_RDONLY,
  create: O_WRONLY | O_CREAT | O_EXCL,
  truncate: O_WRONLY | O_CREAT | O_TRUNC,
  update: O_WRONLY,
};

const DRIVE: Stats = { kind: 'folder', size: 0, mode: 0o40755, mtime: 0, atime: 0 };

/**
 * The local helper never replaces Node's calls. It is only for what Node cannot do: ACLs and extended
 * attributes.
 */
const OWN_VIEW: HelperView = { hasSamePaths: true, mayReplaceSftp: false, umask: undefined };

/** The number of the descriptor that a path such as /dev/stdout stands for. */
function descriptorOf(path: Buffer): number | undefined {
  const [, name] = pathKey(path).match(/^\/(?:dev|dev\/fd|proc\/self\/fd)\/(stdout|stderr|\d+)$/) ?? [];
  return name === undefined ? undefined : ({ stdout: 1, stderr: 2 }[name] ?? Number(name));
}

export class LocalFileSystem implements FileSystem {
  readonly label = 'local';
  readonly id = 'local';
  readonly route = '';
  readonly isRemote = false;
  readonly hasRealFiles: boolean = true;
  readonly paths = LOCAL_PATHS;
  readonly accounts = new Accounts(canUse('running sh') ? startLocally : undefined);
  readonly helper: ResidentHelper | undefined = canUse('copying ACLs')
    ? new ResidentHelper(this, {
        start: startLocally,
        mayAdd: () => false,
        compareViews: async () => () => OWN_VIEW,
        allowsChanges: async () => false,
      })
    : undefined;
  readonly roundTripMilliseconds = 0;
  readonly prefersInPlace: boolean;
  readonly readAhead: ReadAhead;
  private readonly disks: CallsByDisk;

  readonly mutations: Mutations = {
    remove: (path, kind) => this.call('delete', path, kind === 'folder' ? fs.rmdir : fs.unlink),
    rename: async (from, to) =>
      withFileError(this, 'rename to', to, (await this.disks.forPath(to)).rename(from, to)),
    setAttributes: async (path, attributes) => {
      const calls = await this.disks.forPath(path);
      const file: Settable = {
        truncate: (size) => fs.truncate(nativePath(path), size),
        chown: (uid, gid) => fs.chown(nativePath(path), uid, gid),
        chmod: (mode) => calls.chmod(path, mode),
        utimes: (atime, mtime) => calls.utimes(path, atime, mtime),
      };
      await withFileError(this, 'set the attributes of', path, applyAttributes(file, attributes));
    },
    truncate: (path, { mode }) => this.openAs('truncate', path, mode),
  };

  /**
   * `mayBlock` allows blocking calls, which are faster. Commands set it; the deck must stay responsive on a
   * slow disk.
   */
  constructor(
    private readonly home: string,
    { inplace = false, mayBlock = false } = {},
  ) {
    this.prefersInPlace = inplace;
    this.disks = new CallsByDisk(mayBlock);
    this.readAhead = new ReadAhead(this.disks);
  }

  async connect(): Promise<void> {
    // The local disk needs no connection.
  }

  describe(path: Buffer): string {
    return printable(uncheckedPath(path));
  }

  async resolve(typed: string | Buffer, from: Buffer = treePath(process.cwd())): Promise<Buffer> {
    const path = Buffer.from(typed);
    const inHome = startsAtHome(fromKey(withSlashes(pathKey(path))));
    return inHome ? joinPath(treePath(this.home), inHome) : resolveTyped(path, from);
  }

  async user(): Promise<Owner> {
    return effectiveIds();
  }

  async runScript(call: ScriptCall): Promise<string[] | undefined> {
    return canUse('running sh') ? (await tryScript(startLocally, call))?.lines : undefined;
  }

  async lacksModes(): Promise<boolean> {
    return !disksHaveModes;
  }

  async realpath(path: Buffer): Promise<Buffer> {
    if (isListOfDrives(path)) return Buffer.from('/');
    return treePath(await this.call('find', path, (native) => fs.realpath(native, 'buffer')));
  }

  async stat(path: Buffer): Promise<Stats> {
    return isListOfDrives(path) ? DRIVE : toStats(await this.call('find', path, (native) => fs.stat(native)));
  }

  /**
   * Reports /dev/stdout and the like as 'other', so that they are written as streams even when redirected to
   * a file.
   */
  async lstat(path: Buffer): Promise<Stats> {
    if (isListOfDrives(path)) return DRIVE;
    const stats = toStats(
      await withFileError(this, 'find', path, (await this.disks.forPath(path)).lstat(path)),
    );
    return stats.kind !== 'folder' && descriptorOf(path) !== undefined ? { ...stats, kind: 'other' } : stats;
  }

  async *list(path: Buffer, onUnknown?: (name: string, cause: FileError) => void): AsyncIterable<Entry[]> {
    if (isListOfDrives(path)) {
      yield (await listDrives()).map((name) => ({ ...DRIVE, name: fromKey(name) }));
      return;
    }
    const known = this.readAhead.take(path);
    if (known) {
      yield known;
      return;
    }
    const calls = await this.disks.forPath(joinPath(path, '.'));
    const names = await withFileError(this, 'list', path, calls.readdir(path));
    checkEntryCount(this, path, names.length);
    const onSameDisk = (folder: Buffer): void => this.disks.noteFolder(folder, calls);
    const onFailure = (name: string, error: unknown): void => {
      if (!onUnknown) throw error;
      onUnknown(name, new FileError('find', this.describe(this.paths.join(path, name)), error));
    };
    for (let start = 0; start < names.length; start += LIST_BATCH_ENTRIES) {
      const batch = names.slice(start, start + LIST_BATCH_ENTRIES);
      const examining =
        calls === DIRECT
          ? examineAllNow(path, batch, onFailure, onSameDisk)
          : examineAll(path, batch, onFailure);
      yield await withFileError(this, 'list', path, examining);
    }
  }

  open(path: Buffer, { access, mode }: OpenOptions): Promise<OpenFile> {
    return this.openAs(access, path, mode);
  }

  private async openAs(
    access: keyof typeof FLAGS,
    path: Buffer,
    mode: number | undefined,
  ): Promise<OpenFile> {
    const named = <T>(operation: string, work: Promise<T>): Promise<T> =>
      withFileError(this, operation, path, work);
    // Use a descriptor from the shell as it is. Reopening it by name would start at offset 0, and overwrite
    // the file.
    const inherited = access === 'truncate' ? descriptorOf(path) : undefined;
    if (inherited !== undefined && (await named('open', THREADED.fstat(inherited))).isFile())
      return new LocalFile(inherited, THREADED, named, true);
    // A target that is written in place may be a named pipe, and opening one blocks until it has a reader.
    const calls = access === 'truncate' ? THREADED : await this.disks.forPath(path);
    // O_NONBLOCK keeps a blocking open from hanging, if a named pipe has replaced the file since it was
    // listed.
    const flags = FLAGS[access] | (calls === THREADED ? 0 : O_NONBLOCK);
    return new LocalFile(await named('open', calls.open(path, flags, mode)), calls, named);
  }

  async readWhole(path: Buffer, stats: Stats): Promise<Buffer | undefined> {
    const calls = await this.disks.forPath(path);
    try {
      return calls === DIRECT ? readWholeNow(path, stats) : await readWhole(path, stats);
    } catch (error) {
      throw asFileError(this, 'read', path, error);
    }
  }

  async createWhole(file: NewFile): Promise<Stats> {
    const { path } = file;
    const calls = await this.disks.forPath(path);
    try {
      return calls === DIRECT ? createWholeNow(file) : await createWhole(file);
    } catch (error) {
      throw asFileError(this, 'write', path, error);
    }
  }

  async makeFolder(path: Buffer, mode?: number): Promise<void> {
    const calls = await this.disks.forPath(path);
    await withFileError(this, 'make the folder', path, calls.mkdir(path, mode));
    this.disks.noteFolder(path, calls);
  }

  async canRename(): Promise<boolean> {
    return true;
  }

  readlink(path: Buffer): Promise<Buffer> {
    return this.call('read the link', path, (native) => fs.readlink(native, 'buffer').then(fromNativeLink));
  }

  link(kind: 'symbolic' | 'hard', existing: Buffer, path: Buffer): Promise<void> {
    return this.call('make the link', path, (native) =>
      kind === 'hard' ? fs.link(nativePath(existing), native) : fs.symlink(toNativeLink(existing), native),
    );
  }

  async freeSpace(path: Buffer): Promise<number> {
    const { bavail, bsize } = await this.call('measure', path, (native) => fs.statfs(native));
    return bavail * bsize;
  }

  private async call<T>(operation: string, path: Buffer, work: (native: PathLike) => Promise<T>): Promise<T> {
    try {
      return await work(nativePath(path));
    } catch (error) {
      throw asFileError(this, operation, path, error);
    }
  }
}
