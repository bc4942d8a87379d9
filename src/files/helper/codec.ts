// Encodes helper.py's requests and decodes its answers, in SSH's wire format. A batch is its items one after
// another, and so is its answer. Each result starts with a tag byte that says what follows.
import { fromKey, pathKey } from '../../base/byte-path';
import { Failure } from '../../base/errors';
import { type FileKind, kindOfMode } from '../../base/file-mode';
import { ProtocolError, type WireReader, WireWriter } from '../../net/wire';
import { wholeSeconds, writeAttributes } from '../../sftp/codec';
import {
  type Expectation,
  lostAttribute,
  type Operation,
  type Outcome,
  PLACING_STEPS,
  VERBS,
} from '../commit/operations';
import {
  checkEntryCount,
  FileError,
  type Listed,
  type NewFile,
  type Range,
  type Reader,
  type Stats,
} from '../file-system';
import { ABSENT, FolderContents, type Listings, type Look } from '../look/results';
import { type BlockSums, STRONG_BYTES } from './helper';

const TAG = { absent: 0, present: 1, failed: 2, done: 3, changed: 4, gone: 5 };
const OPERATIONS: Operation['kind'][] = ['place', 'remove', 'update', 'make folder'];
const TYPE_BITS: Record<FileKind, number> = { file: 0o100000, folder: 0o040000, link: 0o120000, other: 0 };
const TYPE_MASK = 0o170000;

/** A system call that failed in the helper. `code` is the errno name, as Node would give it. */
class SystemRefusal extends Failure {
  constructor(
    readonly code: string,
    text: string,
  ) {
    super(text.slice(0, 200).toLowerCase().replace('acl', 'ACL'));
  }
}

function encodeEach<T>(items: T[], write: (writer: WireWriter, item: T) => unknown, bytes = 0): Buffer {
  const writer = new WireWriter(bytes + 256 * items.length + 4);
  for (const item of items) write(writer, item);
  return writer.finish();
}

export const encodePaths = (paths: Buffer[]): Buffer =>
  encodeEach(paths, (writer, path) => writer.bytes(path));

export function encodeList(folders: Buffer[], unwanted: string[]): Buffer {
  const writer = new WireWriter().uint32(unwanted.length);
  for (const name of unwanted) writer.bytes(fromKey(name));
  return writer.uint32(folders.length).raw(encodePaths(folders)).finish();
}

export const encodeReads = (files: Listed[]): Buffer =>
  encodeEach(files, (writer, { path, stats }) => writer.bytes(path).uint32(stats.size).uint32(stats.mtime));

export const encodeRanges = (ranges: Range[]): Buffer =>
  encodeEach(ranges, (writer, { from, to, length }) => writer.uint64(from).uint64(to).uint64(length));

export function encodeNewFiles(files: NewFile[]): Buffer {
  const write = (writer: WireWriter, { path, mode, attributes = {}, data }: NewFile): WireWriter =>
    writeAttributes(writer.bytes(path).uint32(mode), attributes).bytes(data);
  return encodeEach(
    files,
    write,
    files.reduce((sum, { data }) => sum + data.length, 0),
  );
}

const typeOf = ({ kind, mode }: Stats): number => mode & TYPE_MASK || TYPE_BITS[kind];

function writeExpectation(writer: WireWriter, expected: Expectation): WireWriter {
  if (typeof expected === 'string') return writer.uint32(expected === 'anything' ? 0 : 1);
  const { size, mtime } = expected.kind === 'folder' ? { size: 0, mtime: 0 } : expected;
  return writer.uint32(2).uint32(typeOf(expected)).uint64(size).uint32(wholeSeconds(mtime));
}

function writeOperation(writer: WireWriter, operation: Operation): WireWriter {
  writer.uint32(OPERATIONS.indexOf(operation.kind)).bytes(operation.path);
  writeExpectation(writer, operation.kind === 'make folder' ? 'nothing' : operation.expected);
  switch (operation.kind) {
    case 'place': {
      const { staged, replaces, needsMode, attributes = {} } = operation;
      writer.bytes(staged.path).uint32(typeOf(staged.stats)).uint64(staged.stats.size);
      return writeAttributes(writer.uint32(replaces ? 1 : 0).uint32(needsMode ? 1 : 0), attributes);
    }
    case 'remove':
      return writer.uint32(operation.isFolder ? 1 : 0);
    case 'update':
      return writeAttributes(writer, operation.attributes);
    case 'make folder':
      return writer.uint32(operation.mode);
  }
}

export const encodeOperations = (operations: Operation[]): Buffer => encodeEach(operations, writeOperation);

function readStats(reader: WireReader): Stats {
  const mode = reader.uint32();
  return {
    kind: kindOfMode(mode),
    size: reader.uint64(),
    mode,
    mtime: reader.uint32(),
    atime: reader.uint32(),
    uid: reader.uint32(),
    gid: reader.uint32(),
    hasHoles: reader.byte() === 1,
  };
}

/**
 * Reads the error that follows a `failed` tag. Call it for any tag that is not otherwise handled: an unknown
 * one throws.
 */
function readRefusal(reader: WireReader, tag: number): Error {
  if (tag !== TAG.failed) throw new ProtocolError('the helper answered in an unknown way');
  return new SystemRefusal(reader.text(), reader.text());
}

function readOptionalStats(reader: WireReader): Stats | undefined {
  return reader.byte() === TAG.present ? readStats(reader) : undefined;
}

export function decodeLook(reader: WireReader, fs: Reader, path: Buffer): Look {
  const tag = reader.byte();
  if (tag === TAG.absent) return ABSENT;
  if (tag === TAG.present) return { state: 'present', stats: readStats(reader) };
  const cause = new FileError('find', fs.describe(path), readRefusal(reader, tag));
  return { state: 'unknown', cause, isOfEntry: true };
}

export function decodeListings(reader: WireReader, fs: Reader): Listings {
  const listings: Listings = new Map();
  while (reader.remaining > 0) {
    const folder = Buffer.from(reader.bytes());
    const tag = reader.byte();
    try {
      if (tag !== TAG.present) throw new FileError('list', fs.describe(folder), readRefusal(reader, tag));
      listings.set(pathKey(folder), decodeContents(reader, fs, folder));
    } catch (error) {
      if (!(error instanceof FileError)) throw error;
      listings.set(pathKey(folder), { state: 'unknown', cause: error });
    }
  }
  return listings;
}

function decodeContents(reader: WireReader, fs: Reader, folder: Buffer): FolderContents {
  const contents = new FolderContents(fs, folder);
  const count = reader.uint32();
  for (let index = 0; index < count; index++) {
    const name = reader.latin1();
    const tag = reader.byte();
    if (tag === TAG.present) contents.add(name, readStats(reader));
    else contents.addUnknown(name, readRefusal(reader, tag));
  }
  checkEntryCount(fs, folder, count);
  return contents;
}

export function decodeRead(reader: WireReader, fs: Reader, file: Listed): Buffer | undefined | FileError {
  const tag = reader.byte();
  if (tag === TAG.changed) return undefined;
  if (tag !== TAG.present) return new FileError('read', fs.describe(file.path), readRefusal(reader, tag));
  const data = reader.bytes();
  return data.length === file.stats.size ? data : undefined;
}

export function decodeCreated(reader: WireReader, fs: Reader, path: Buffer): Stats | FileError {
  const tag = reader.byte();
  return tag === TAG.present
    ? readStats(reader)
    : new FileError('write', fs.describe(path), readRefusal(reader, tag));
}

/**
 * Reads a SHA-256 in hex. tools.sh prints the whole line of the program that it used, so text after the hash
 * is ignored.
 */
export function decodeChecksum(reader: WireReader): string {
  const [, sum] = pathKey(reader.rest()).match(/^([0-9a-f]{64})\b.*\n?$/) ?? [];
  if (sum === undefined) throw new ProtocolError('the helper gave no checksum');
  return sum;
}

export function decodeSums(reader: WireReader, count: number): BlockSums {
  const weak = Uint32Array.from({ length: count }, () => reader.uint32());
  return { weak, strong: reader.raw(count * STRONG_BYTES) };
}

export function decodeOutcome(reader: WireReader, fs: Reader, { kind, path }: Operation): Outcome {
  const tag = reader.byte();
  if (tag === TAG.gone) return { state: 'gone' };
  if (tag === TAG.changed) return { state: 'changed', stats: readOptionalStats(reader) };
  if (tag !== TAG.done) {
    const error = new FileError(VERBS[kind], fs.describe(path), readRefusal(reader, tag));
    const step = reader.text();
    return { state: 'failed', error, step: PLACING_STEPS.find((known) => known === step) };
  }
  const stats = readOptionalStats(reader);
  const next = reader.byte();
  const refusal =
    next === TAG.absent
      ? undefined
      : new FileError(VERBS.update, fs.describe(path), readRefusal(reader, next));
  const lost = reader.latin1();
  return { state: 'done', stats, refusal: refusal ?? lostAttribute(fs, path, lost) };
}
