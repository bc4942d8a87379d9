// SFTP version 3: draft-ietf-secsh-filexfer-02, with the extensions in OpenSSH's PROTOCOL file.
import { Failure } from '../base/errors';
import { byteLength, joined, sliceOf } from '../net/frames';
import { ProtocolError, WireReader, WireWriter } from '../net/wire';

export const SFTP_VERSION = 3;
/** OpenSSH's own limit is 256 KiB. Some servers send longer listings. */
export const MAX_MESSAGE_BYTES = 4 * 1024 * 1024;

export const PACKET = {
  init: 1,
  version: 2,
  open: 3,
  close: 4,
  read: 5,
  write: 6,
  lstat: 7,
  fstat: 8,
  setstat: 9,
  fsetstat: 10,
  opendir: 11,
  readdir: 12,
  remove: 13,
  mkdir: 14,
  rmdir: 15,
  realpath: 16,
  stat: 17,
  rename: 18,
  readlink: 19,
  symlink: 20,
  status: 101,
  handle: 102,
  data: 103,
  name: 104,
  attrs: 105,
  extended: 200,
  extendedReply: 201,
} as const;

export const STATUS = {
  ok: 0,
  eof: 1,
  missing: 2,
  denied: 3,
  failure: 4,
  badMessage: 5,
  unsupported: 8,
} as const;
export const OPEN = { read: 1, write: 2, append: 4, create: 8, truncate: 16, exclusive: 32 } as const;
const HAS = { size: 1, owner: 2, mode: 4, times: 8, extensions: 0x80000000 };

/**
 * `uid` and `gid` are sent only as a pair, and so are `atime` and `mtime`. One without the other is left out.
 */
export interface Attributes {
  size?: number;
  uid?: number;
  gid?: number;
  mode?: number;
  /** Seconds since the epoch. */
  atime?: number;
  mtime?: number;
}

export interface NameEntry {
  name: Buffer;
  /** The server's own `ls -l` line. */
  longName: Buffer;
  attributes: Attributes;
}

export type Reply =
  | { type: 'status'; code: number; message: string }
  | { type: 'handle'; handle: Buffer }
  | { type: 'data'; slices: Buffer[] }
  | { type: 'name'; entries: NameEntry[] }
  | { type: 'attrs'; attributes: Attributes }
  | { type: 'extendedReply'; data: Buffer };

const MEANINGS: Record<number, [code: string, text: string]> = {
  [STATUS.missing]: ['ENOENT', 'no such file or directory'],
  [STATUS.denied]: ['EACCES', 'permission denied'],
  [STATUS.badMessage]: ['EINVAL', 'the server could not use the request'],
  [STATUS.unsupported]: ['ENOTSUP', 'the server does not support that'],
  // These two are from later versions of SFTP, and some servers use them in version 3.
  14: ['ENOSPC', 'no space left on the disk'],
  15: ['EDQUOT', 'the quota is used up'],
};
/** Version 3 has no status code for a full disk, so the server's message is the only way to recognise one. */
const OUT_OF_ROOM = /no space|not enough space|disk (is )?full|quota (is )?(exceeded|reached)|over quota/i;
const STOCK_MESSAGES = /^(|failure|no such file|permission denied|bad message|operation unsupported)$/i;

/** An error status from the server. `code` is the errno name that Node would give for a local file. */
export class StatusError extends Failure {
  readonly code: string;

  constructor(status: number, said = '') {
    const [code, text] = MEANINGS[status] ?? ['EIO', 'the server reported a failure'];
    super(STOCK_MESSAGES.test(said) ? text : said.slice(0, 300));
    this.code = code !== 'ENOENT' && OUT_OF_ROOM.test(said) ? 'ENOSPC' : code;
  }
}

/** Rounds and clamps a time to what SFTP can carry: whole seconds, from 1970 to 2106. */
export const wholeSeconds = (time: number): number => Math.min(Math.max(Math.floor(time), 0), 0xffffffff);

export function writeAttributes(
  writer: WireWriter,
  { size, uid, gid, mode, atime, mtime }: Attributes,
): WireWriter {
  const hasOwner = uid !== undefined && gid !== undefined;
  const hasTimes = atime !== undefined && mtime !== undefined;
  writer.uint32(
    (size === undefined ? 0 : HAS.size) |
      (hasOwner ? HAS.owner : 0) |
      (mode === undefined ? 0 : HAS.mode) |
      (hasTimes ? HAS.times : 0),
  );
  if (size !== undefined) writer.uint64(size);
  if (hasOwner) writer.uint32(uid).uint32(gid);
  if (mode !== undefined) writer.uint32(mode);
  if (hasTimes) writer.uint32(wholeSeconds(atime)).uint32(wholeSeconds(mtime));
  return writer;
}

export function readAttributes(reader: WireReader): Attributes {
  const flags = reader.uint32();
  const attributes: Attributes = {};
  if (flags & HAS.size) attributes.size = reader.uint64();
  if (flags & HAS.owner) {
    attributes.uid = reader.uint32();
    attributes.gid = reader.uint32();
  }
  if (flags & HAS.mode) attributes.mode = reader.uint32();
  if (flags & HAS.times) {
    attributes.atime = reader.uint32();
    attributes.mtime = reader.uint32();
  }
  // Extended attributes are pairs of strings, and are skipped.
  for (let count = flags & HAS.extensions ? reader.uint32() * 2 : 0; count > 0; count--) reader.bytes();
  return attributes;
}

/** Encodes a reply as buffers to be written in order. File data is not copied. */
export function encodeReply(id: number, reply: Reply): Buffer[] {
  const writer = new WireWriter().byte(PACKET[reply.type]).uint32(id);
  switch (reply.type) {
    case 'data': {
      const length = byteLength(reply.slices);
      return [writer.uint32(length).frame(length), ...reply.slices];
    }
    case 'status':
      return [writer.uint32(reply.code).bytes(reply.message).bytes('').frame()];
    case 'handle':
      return [writer.bytes(reply.handle).frame()];
    case 'attrs':
      return [writeAttributes(writer, reply.attributes).frame()];
    case 'extendedReply':
      return [writer.raw(reply.data).frame()];
    case 'name':
      writer.uint32(reply.entries.length);
      for (const entry of reply.entries)
        writeAttributes(writer.bytes(entry.name).bytes(entry.longName), entry.attributes);
      return [writer.frame()];
  }
}

const DATA_HEADER_BYTES = 9;

export function decodeReply(frame: Buffer[]): { id: number; reply: Reply } {
  const isData = frame[0]?.[0] === PACKET.data;
  const reader = new WireReader(joined(isData ? sliceOf(frame, 0, DATA_HEADER_BYTES) : frame));
  const type = reader.byte();
  const id = reader.uint32();
  if (!isData) return { id, reply: decodeBody(type, reader) };
  const end = DATA_HEADER_BYTES + reader.uint32();
  if (end > byteLength(frame)) throw new ProtocolError('a reply holds less data than it claims');
  return { id, reply: { type: 'data', slices: sliceOf(frame, DATA_HEADER_BYTES, end) } };
}

function decodeBody(type: number, reader: WireReader): Reply {
  switch (type) {
    case PACKET.status:
      return { type: 'status', code: reader.uint32(), message: reader.remaining > 0 ? reader.text() : '' };
    case PACKET.handle:
      return { type: 'handle', handle: Buffer.from(reader.bytes()) };
    case PACKET.attrs:
      return { type: 'attrs', attributes: readAttributes(reader) };
    case PACKET.extendedReply:
      return { type: 'extendedReply', data: reader.rest() };
    case PACKET.name: {
      const entries: NameEntry[] = [];
      for (let count = reader.uint32(); count > 0; count--) {
        entries.push({ name: reader.bytes(), longName: reader.bytes(), attributes: readAttributes(reader) });
      }
      return { type: 'name', entries };
    }
    default:
      throw new ProtocolError(`a reply has the unknown type ${type}`);
  }
}

/**
 * For `.catch(ignoreStatus)`: turns the server's refusal of a request into undefined. Anything else, such as
 * a lost connection, is rethrown.
 */
export function ignoreStatus(error: unknown): undefined {
  if (error instanceof StatusError) return undefined;
  throw error;
}
