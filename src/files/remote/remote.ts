import { randomBytes } from 'node:crypto';
import { fromKey, isAbsolutePath, joinPath, pathKey } from '../../base/byte-path';
import { errorCode, ignore } from '../../base/errors';
import type { FileKind } from '../../base/file-mode';
import { printable } from '../../base/text';
import type { SftpClient } from '../../sftp/client';
import { type NameEntry, OPEN, STATUS, StatusError } from '../../sftp/codec';
import type { Reconnector } from '../../ssh/reconnector';
import { Accounts } from '../accounts';
import type { Bulk } from '../bulk/bulk';
import { BulkByHelpers } from '../bulk/by-helpers';
import {
  type Attributes,
  asFileError,
  asRefusal,
  type Creation,
  checkEntryCount,
  type Entry,
  FileError,
  type FileSystem,
  type OpenFile,
  type OpenOptions,
  type Stats,
  startsAtHome,
  unlessRefused,
  withFileError,
} from '../file-system';
import { checksumByHelper } from '../helpers/checksum';
import { ExtendedAttributes } from '../helpers/extended-attributes';
import { grepByHelper } from '../helpers/grep';
import { Helpers, type StartShell } from '../helpers/helpers';
import type { Needle } from '../needle';
import { asidePath } from '../partial-name';
import { toStats } from './attributes';
import { HandleBudget } from './handle-budget';
import { type Lane, Lanes, MAX_EXTRA_LANES, type OpenStream } from './lanes';
import { RemoteFile } from './remote-file';
import { createWhole, readWhole } from './whole-files';

/** Never read and write at once: gateways to cloud storage refuse that. */
const FLAGS = {
  read: OPEN.read,
  create: OPEN.write | OPEN.create | OPEN.exclusive,
  replace: OPEN.write | OPEN.create | OPEN.truncate,
  update: OPEN.write,
};
const MAX_READDIRS_IN_FLIGHT = 32;
const POSIX_RENAME = 'posix-rename@openssh.com';

/** Where SFTP channels come from: an SSH link, or a local server program. */
export interface Remote {
  readonly label: string;
  readonly id: string;
  readonly route?: string;
  readonly reconnector?: Reconnector;
  open: OpenStream;
  /** Its SFTP runs as root, and its shell does not. */
  isRoot?: boolean;
  singleChannel?: boolean;
  prefersInPlace?: boolean;
  /** Absent where no command may be run. */
  startShell?: StartShell;
  /** Fail on a host with no SFTP, as sftp(1) does, and do not use its shell instead. */
  needsSftp?: boolean;
  release(): void;
}

export class RemoteFileSystem implements FileSystem {
  readonly isRemote = true;
  readonly accounts: Accounts;
  private readonly bulkByHelpers: BulkByHelpers | undefined;
  private readonly lanes: Lanes;
  private readonly handles = new HandleBudget();
  private readonly helpers: Helpers;
  private readonly extendedAttributes: ExtendedAttributes;
  private renames: Promise<boolean> | undefined;

  constructor(private readonly remote: Remote) {
    this.helpers = new Helpers(remote.startShell);
    this.extendedAttributes = new ExtendedAttributes(this.helpers);
    this.lanes = new Lanes(
      remote.label,
      (signal, isSpare) => remote.open(signal, isSpare),
      remote.singleChannel ? 0 : MAX_EXTRA_LANES,
    );
    this.accounts = new Accounts(this.helpers);
    const startShell = remote.isRoot ? undefined : remote.startShell;
    this.bulkByHelpers = startShell && new BulkByHelpers(this, startShell, () => this.lanes.spare > 0);
    if (startShell && !remote.needsSftp)
      this.lanes.openStandIn = async (signal) =>
        (await import('../shell-only/stand-in')).startStandIn(startShell, signal);
    this.lanes.lent = () => this.bulkByHelpers?.channels ?? 0;
  }

  get isRoot(): boolean {
    return this.remote.isRoot ?? false;
  }

  get isConnected(): boolean {
    return this.lanes.ready !== undefined;
  }

  get isOrdinary(): boolean {
    return this.lanes.isOrdinary;
  }

  get bulk(): Bulk | undefined {
    return this.isOrdinary ? this.bulkByHelpers : undefined;
  }

  get label(): string {
    return this.remote.label;
  }

  get id(): string {
    return this.remote.id;
  }

  get reconnector(): Reconnector | undefined {
    return this.remote.reconnector;
  }

  get route(): string {
    return this.remote.route ?? '';
  }

  get roundTripMilliseconds(): number {
    return this.lanes.roundTripMilliseconds;
  }

  get prefersInPlace(): boolean {
    return this.remote.prefersInPlace ?? false;
  }

  async connect(signal?: AbortSignal): Promise<void> {
    await this.lanes.main(signal);
  }

  close(): void {
    this.bulkByHelpers?.close();
    this.lanes.close();
    this.remote.release();
  }

  /** For operations that only SFTP has. */
  call<T>(operation: string, path: Buffer, request: (client: SftpClient) => Promise<T>): Promise<T> {
    const { ready } = this.lanes;
    if (ready) return withFileError(this, operation, path, request(ready.client));
    return this.lanes.main().then(({ client }) => withFileError(this, operation, path, request(client)));
  }

  describe(path: Buffer): string {
    return `${this.label}:${printable(path)}`;
  }

  async resolve(typed: string | Buffer, from?: Buffer): Promise<Buffer> {
    await this.connect();
    const { home } = this.lanes;
    let path: Buffer = Buffer.from(typed);
    // A Windows server spells C:\data as /C:/data.
    if (/^\/[a-z]:/i.test(pathKey(home)))
      path = fromKey(
        pathKey(path)
          .replaceAll('\\', '/')
          .replace(/^(?=[a-z]:)/i, '/'),
      );
    const inHome = startsAtHome(path);
    if (inHome) return joinPath(home, inHome);
    return isAbsolutePath(path) ? path : joinPath(from ?? home, path);
  }

  realpath(path: Buffer): Promise<Buffer> {
    return this.call('find', path, (client) => client.resolve('realpath', path));
  }

  async stat(path: Buffer): Promise<Stats> {
    return toStats(await this.call('find', path, (client) => client.stat('stat', path)));
  }

  lstat(path: Buffer): Promise<Stats> {
    return this.call('find', path, (client) => client.stat('lstat', path)).then(toStats);
  }

  async *list(path: Buffer): AsyncIterable<Entry[]> {
    let isEmpty = true;
    for await (const entries of this.listRaw(path)) {
      isEmpty &&= entries.length === 0;
      for (const { attributes, longName } of entries) this.accounts.learn(attributes, longName);
      yield entries
        .filter(({ name }) => name.length > 2 || !/^\.\.?$/.test(pathKey(name)))
        // The name is copied so that it does not keep the whole reply alive.
        .map(({ name, longName, attributes }) => ({
          name: Buffer.from(name),
          ...toStats(attributes, longName),
        }));
    }
    if (isEmpty) await this.checkSearchable(path);
  }

  /**
   * OpenSSH leaves out each name that it cannot examine. So a folder that may be read but not entered lists
   * as empty, without even its `.`, and no error is sent.
   */
  private async checkSearchable(folder: Buffer): Promise<void> {
    const refusal = await this.lstat(joinPath(folder, '.')).then(ignore, asRefusal);
    if (refusal?.code === 'EACCES' && (await this.lstat(folder).catch(unlessRefused)))
      throw new FileError('list', this.describe(folder), new StatusError(STATUS.denied));
  }

  /** A folder as the server gives it, with `.` and `..` and the server's own `ls -l` lines. */
  async *listRaw(path: Buffer): AsyncIterable<NameEntry[]> {
    const { client } = await this.lanes.main();
    const { handle, release } = await withFileError(
      this,
      'list',
      path,
      this.handles.take(1, () => client.opendir(path)),
    );
    const replies: Promise<NameEntry[] | undefined>[] = [];
    try {
      // A reply holds about 100 names, so a large folder would take a round trip for each hundred.
      for (let count = 0; ; ) {
        while (replies.length < Math.min(2 + Math.floor(count / 8), MAX_READDIRS_IN_FLIGHT)) {
          const reply = client.readdir(handle);
          reply.catch(ignore);
          replies.push(reply);
        }
        const entries = await withFileError(
          this,
          'list',
          path,
          replies.shift() as Promise<NameEntry[] | undefined>,
        );
        if (!entries) break;
        count += entries.length || 100;
        checkEntryCount(this, path, count);
        yield entries;
      }
      // A server that answers out of order may have put names in a reply behind the one that said "end".
      for (const reply of replies) yield (await reply.catch(ignore)) ?? [];
    } finally {
      void client.close(handle).catch(ignore).finally(release);
    }
  }

  async open(path: Buffer, { access, mode, scatter = false, handles = 1 }: OpenOptions): Promise<OpenFile> {
    const main = await this.laneWithLimits();
    const writing = access !== 'read';
    const lane = writing ? this.lanes.leastUsed(main) : main;
    // Only a server on a real file system, as OpenSSH's is, can be trusted with several writers to one file.
    const mayScatter = scatter && main.client.isOrdinary;
    if (mayScatter) void this.lanes.openExtraLanes(main);
    lane.users++;
    try {
      const opening = this.handles.take(handles, () => lane.client.open(path, FLAGS[access], { mode }));
      const held = await withFileError(this, 'open', path, opening);
      const options = { path, writing, scatter: mayScatter };
      return new RemoteFile(this.lanes, lane, held, options, (operation, work) =>
        withFileError(this, operation, path, work),
      );
    } catch (error) {
      this.lanes.leave(lane);
      throw error;
    }
  }

  async readWhole(path: Buffer, stats: Stats): Promise<Buffer | undefined> {
    const { client } = await this.laneWithLimits();
    return withFileError(this, 'read', path, readWhole(client, this.handles, path, stats));
  }

  async createWhole(path: Buffer, data: Buffer, creation: Creation): Promise<Stats> {
    const lane = this.lanes.leastUsed(await this.laneWithLimits());
    lane.users++;
    lane.load += data.length;
    try {
      return await createWhole(lane.client, this.handles, path, data, creation);
    } catch (error) {
      throw asFileError(this, 'write', path, error);
    } finally {
      lane.load -= data.length;
      this.lanes.leave(lane);
    }
  }

  makeFolder(path: Buffer, mode?: number): Promise<void> {
    return this.call('make the folder', path, (client) => client.mkdir(path, { mode }));
  }

  remove(path: Buffer, kind: FileKind): Promise<void> {
    return this.call('delete', path, (client) => client.remove(kind === 'folder' ? 'rmdir' : 'remove', path));
  }

  rename(from: Buffer, to: Buffer): Promise<void> {
    return this.call('rename to', to, (client) =>
      client.supports(POSIX_RENAME) ? client.posixRename(from, to) : renameInSteps(client, from, to),
    );
  }

  /** Renaming a file that does not exist changes nothing, and the kind of refusal gives the answer. */
  canRename(): Promise<boolean> {
    const absent = (): Buffer => joinPath(this.lanes.home, `.sshdeck-${randomBytes(8).toString('hex')}`);
    this.renames ??= this.lanes
      .main()
      .then(({ client }) =>
        client[client.supports(POSIX_RENAME) ? 'posixRename' : 'rename'](absent(), absent()),
      )
      .then(
        () => true,
        (error: unknown) => {
          if (error instanceof StatusError) return error.code !== 'EACCES' && error.code !== 'ENOTSUP';
          this.renames = undefined;
          throw error;
        },
      );
    return this.renames;
  }

  readlink(path: Buffer): Promise<Buffer> {
    return this.call('read the link', path, (client) => client.resolve('readlink', path));
  }

  link(kind: 'symbolic' | 'hard', existing: Buffer, path: Buffer): Promise<void> {
    return this.call('make the link', path, (client) => client.link(kind, existing, path));
  }

  setAttributes(path: Buffer, attributes: Attributes): Promise<void> {
    return this.call('set the attributes of', path, (client) => client.setstat('setstat', path, attributes));
  }

  async freeSpace(path: Buffer): Promise<number> {
    const { available, blockSize } = await this.call('measure', path, (client) => client.space(path));
    return available * blockSize;
  }

  async checksum(path: Buffer, length: number, signal: AbortSignal): Promise<string | undefined> {
    return checksumByHelper(this.helpers, { fs: this, path }, length, signal);
  }

  holdText(paths: Buffer[], text: Needle, signal: AbortSignal): Promise<(boolean | undefined)[]> {
    return grepByHelper(this.helpers, this, paths, text, signal);
  }

  copyExtendedAttributes(from: Buffer, to: Buffer, created: Promise<unknown>): Promise<boolean> {
    return this.extendedAttributes.copy(from, to, created);
  }

  private async laneWithLimits(): Promise<Lane> {
    const main = this.lanes.ready ?? (await this.lanes.main());
    await main.client.limitsKnown;
    this.handles.lowerTo(main.client.limits.handles ?? Number.POSITIVE_INFINITY);
    return main;
  }
}

/** Plain SFTP will not rename over a file, so the old one is moved aside, and put back if that fails. */
async function renameInSteps(client: SftpClient, from: Buffer, to: Buffer): Promise<void> {
  try {
    await client.rename(from, to);
  } catch (error) {
    const inTheWay = errorCode(error) === 'EIO' && (await client.stat('lstat', to).catch(ignore));
    if (!inTheWay || toStats(inTheWay).kind === 'folder') throw error;
    const aside = asidePath(from, to);
    await client.remove('remove', aside).catch(ignore);
    await client.rename(to, aside);
    await client.rename(from, to).catch(async (again: unknown) => {
      await client.rename(aside, to);
      throw again;
    });
    await client.remove('remove', aside);
  }
}
