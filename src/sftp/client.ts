import { randomBytes } from 'node:crypto';
import type { Duplex } from 'node:stream';
import { joinPath, parentOf } from '../base/byte-path';
import { errorCode, ignore } from '../base/errors';
import { byteLength } from '../net/frames';
import { ProtocolError, WireReader, WireWriter } from '../net/wire';
import {
  type Attributes,
  type NameEntry,
  PACKET,
  type Reply,
  STATUS,
  StatusError,
  writeAttributes,
} from './codec';
import { type ReplyOf, SftpSession } from './session';

export interface Limits {
  read: number;
  write: number;
  handles?: number;
}

/** The size of read or write that every SFTP server must accept. */
const SAFE_REQUEST_BYTES = 32 * 1024;
const MAX_REQUEST_BYTES = 255 * 1024;

export interface Space {
  blockSize: number;
  blocks: number;
  free: number;
  available: number;
  files: number;
  filesFree: number;
  filesAvailable: number;
}

type Fields = (writer: WireWriter) => void;
type LinkOrder = 'content first' | 'path first';

/** The operations of SFTP, one method each. Paths and handles are bytes. */
export class SftpClient {
  limits: Limits = { read: SAFE_REQUEST_BYTES, write: SAFE_REQUEST_BYTES };

  /**
   * Resolves once the server has been asked for its limits, and `limits` has been updated if it stated any.
   */
  limitsKnown: Promise<void> = Promise.resolve();

  private home: Promise<Buffer | undefined> | undefined;
  private linkOrder: Promise<LinkOrder> | undefined;

  private constructor(readonly session: SftpSession) {}

  static async start(stream: Duplex): Promise<SftpClient> {
    return new SftpClient(await SftpSession.start(stream));
  }

  /**
   * The server's initial working directory, cached. Undefined if the request fails, as some servers refuse
   * REALPATH.
   */
  startingFolder(): Promise<Buffer | undefined> {
    this.home ??= this.resolve('realpath', Buffer.from('.')).catch(ignore);
    return this.home;
  }

  /**
   * Whether this is OpenSSH's server or one like it, which serves real files and handles requests in order.
   * Gateways to cloud storage do neither, and lack these two extensions.
   */
  get hasRealFiles(): boolean {
    return this.supports('hardlink@openssh.com') && this.supports('fsync@openssh.com');
  }

  /**
   * Whether the server is known to handle a symlink itself, without following it, in requests such as LSTAT.
   * That is inferred from these extensions, which a server would offer only if it did.
   */
  get isExactAboutLinks(): boolean {
    return this.supports('lsetstat@openssh.com') || this.supports('symlink-order@rjk.greenend.org.uk');
  }

  supports(extension: string): boolean {
    return this.session.extensions.has(extension);
  }

  /** Raises `limits` to what the server states, if it states any. */
  async learnLimits(): Promise<void> {
    // If the request fails, the safe default limits stay.
    const reply = await this.extended('extendedReply', 'limits@openssh.com', ignore).catch(ignore);
    if (!reply) return;
    const reader = new WireReader(reply.data);
    reader.uint64(); // The longest packet, which is not needed.
    const read = reader.uint64();
    const write = reader.uint64();
    const handles = reader.uint64();
    const usable = (length: number): number => Math.min(length || SAFE_REQUEST_BYTES, MAX_REQUEST_BYTES);
    this.limits = { read: usable(read), write: usable(write), handles: handles || undefined };
  }

  open(path: Buffer, flags: number, attributes: Attributes = {}): Promise<Buffer> {
    const fields: Fields = (to) => writeAttributes(to.bytes(path).uint32(flags), attributes);
    return this.ask('handle', PACKET.open, fields).then(({ handle }) => handle);
  }

  async opendir(path: Buffer): Promise<Buffer> {
    return (await this.ask('handle', PACKET.opendir, (to) => to.bytes(path))).handle;
  }

  close(handle: Buffer): Promise<void> {
    return this.command(PACKET.close, (to) => to.bytes(handle));
  }

  /** May return fewer bytes than `length`. Returns an empty list only at the end of the file. */
  async read(handle: Buffer, offset: number, length: number): Promise<Buffer[]> {
    const reply = await this.session.request('data', PACKET.read, (to) =>
      to.bytes(handle).uint64(offset).uint32(length),
    );
    if (reply && byteLength(reply.slices) > length)
      throw new ProtocolError('the server sent more than was asked for');
    // Treating an empty reply as the end of the file would silently truncate the copy.
    if (reply && length > 0 && byteLength(reply.slices) === 0)
      throw new ProtocolError('the server sent no data, and did not say that the file had ended');
    return reply?.slices ?? [];
  }

  write(handle: Buffer, offset: number, slices: readonly Buffer[]): Promise<void> {
    const fields: Fields = (to) => to.bytes(handle).uint64(offset).uint32(byteLength(slices));
    return this.session.request('status', PACKET.write, fields, slices).then(ignore);
  }

  /** The next batch of directory entries, or undefined when there are no more. */
  async readdir(handle: Buffer): Promise<NameEntry[] | undefined> {
    return (await this.session.request('name', PACKET.readdir, (to) => to.bytes(handle)))?.entries;
  }

  stat(kind: 'stat' | 'lstat' | 'fstat', pathOrHandle: Buffer): Promise<Attributes> {
    return this.ask('attrs', PACKET[kind], (to) => to.bytes(pathOrHandle)).then(
      ({ attributes }) => attributes,
    );
  }

  setstat(
    kind: 'setstat' | 'fsetstat' | 'lsetstat',
    pathOrHandle: Buffer,
    attributes: Attributes,
  ): Promise<void> {
    const fields: Fields = (to) => writeAttributes(to.bytes(pathOrHandle), attributes);
    return this.command(kind === 'lsetstat' ? 'lsetstat@openssh.com' : PACKET[kind], fields);
  }

  mkdir(path: Buffer, attributes: Attributes): Promise<void> {
    return this.command(PACKET.mkdir, (to) => writeAttributes(to.bytes(path), attributes));
  }

  remove(kind: 'remove' | 'rmdir', path: Buffer): Promise<void> {
    return this.command(PACKET[kind], (to) => to.bytes(path));
  }

  /** Fails if the new name exists. */
  rename(from: Buffer, to: Buffer): Promise<void> {
    return this.command(PACKET.rename, (writer) => writer.bytes(from).bytes(to));
  }

  /** Renames atomically, replacing whatever has the new name. */
  posixRename(from: Buffer, to: Buffer): Promise<void> {
    return this.command('posix-rename@openssh.com', (writer) => writer.bytes(from).bytes(to));
  }

  async link(kind: 'symbolic' | 'hard', existing: Buffer, path: Buffer): Promise<void> {
    if (kind === 'hard') return this.command('hardlink@openssh.com', (to) => to.bytes(existing).bytes(path));
    this.needLinks();
    this.linkOrder ??= this.learnLinkOrder(parentOf(path));
    return (await this.linkOrder) === 'path first'
      ? this.symlink(path, existing)
      : this.symlink(existing, path);
  }

  async resolve(kind: 'realpath' | 'readlink', path: Buffer): Promise<Buffer> {
    if (kind === 'readlink') this.needLinks();
    const [entry] = (await this.ask('name', PACKET[kind], (to) => to.bytes(path))).entries;
    if (!entry) throw new ProtocolError('the server answered with no name');
    return Buffer.from(entry.name);
  }

  fsync(handle: Buffer): Promise<void> {
    return this.command('fsync@openssh.com', (to) => to.bytes(handle));
  }

  /** Copies within the server, between two open files. A length of 0 means up to the end. */
  copyData(source: Buffer, target: Buffer, { from = 0, to = 0, length = 0 } = {}): Promise<void> {
    return this.command('copy-data', (writer) =>
      writer.bytes(source).uint64(from).uint64(length).bytes(target).uint64(to),
    );
  }

  /** Looks up the names of user and group ids. A name is empty if the server does not know the id. */
  async ownerNames(uids: number[], gids: number[]): Promise<Record<'users' | 'groups', Map<number, string>>> {
    const packed = (ids: number[]): Buffer =>
      ids.reduce((writer, id) => writer.uint32(id), new WireWriter()).finish();
    const { data } = await this.extended('extendedReply', 'users-groups-by-id@openssh.com', (to) =>
      to.bytes(packed(uids)).bytes(packed(gids)),
    );
    const reply = new WireReader(data);
    const named = (ids: number[], names: WireReader): Map<number, string> =>
      new Map(ids.map((id) => [id, names.text()]));
    return {
      users: named(uids, new WireReader(reply.bytes())),
      groups: named(gids, new WireReader(reply.bytes())),
    };
  }

  async space(path: Buffer): Promise<Space> {
    const reader = new WireReader(
      (await this.extended('extendedReply', 'statvfs@openssh.com', (to) => to.bytes(path))).data,
    );
    const next = (): number => reader.uint64();
    next(); // f_bsize. The counts below are in units of f_frsize, which comes next.
    return {
      blockSize: next(),
      blocks: next(),
      free: next(),
      available: next(),
      files: next(),
      filesFree: next(),
      filesAvailable: next(),
    };
  }

  private needLinks(): void {
    if (this.session.version < 3) throw new StatusError(STATUS.unsupported);
  }

  private symlink(first: Buffer, second: Buffer): Promise<void> {
    return this.command(PACKET.symlink, (to) => to.bytes(first).bytes(second));
  }

  /**
   * Finds out the order in which the server takes SYMLINK's two arguments. OpenSSH has them in the opposite
   * order to the draft, and other servers follow one or the other. gesftpserver states its order in an
   * extension. Any other server is sent an existing folder and a path in a missing folder, in both orders.
   * Both requests fail, but "No such file" comes only when the missing path is taken as the symlink to
   * create.
   */
  private async learnLinkOrder(folder: Buffer): Promise<LinkOrder> {
    const stated = this.session.extensions.get('symlink-order@rjk.greenend.org.uk');
    if (stated) return stated === 'linkpath-targetpath' ? 'path first' : 'content first';
    const nowhere = joinPath(folder, `.sshdeck-${randomBytes(8).toString('hex')}/link`);
    const isMissing = (attempt: Promise<void>): Promise<boolean> =>
      attempt.then(
        () => false,
        (error: unknown) => errorCode(error) === 'ENOENT',
      );
    const [first, second] = await Promise.all([
      isMissing(this.symlink(nowhere, folder)),
      isMissing(this.symlink(folder, nowhere)),
    ]);
    // The probe was inconclusive, so the result is not cached.
    if (first === second) this.linkOrder = undefined;
    return first && !second ? 'path first' : 'content first';
  }

  private command(type: number | string, fields: Fields): Promise<void> {
    return (
      typeof type === 'string' ? this.extended('status', type, fields) : this.ask('status', type, fields)
    ).then(ignore);
  }

  private extended<Type extends Reply['type']>(
    expected: Type,
    name: string,
    fields: Fields,
  ): Promise<ReplyOf<Type>> {
    if (!this.supports(name)) return Promise.reject(new StatusError(STATUS.unsupported));
    return this.ask(expected, PACKET.extended, (writer) => fields(writer.bytes(name)));
  }

  private ask<Type extends Reply['type']>(
    expected: Type,
    type: number,
    fields: Fields,
  ): Promise<ReplyOf<Type>> {
    return this.session.request(expected, type, fields) as Promise<ReplyOf<Type>>;
  }
}
