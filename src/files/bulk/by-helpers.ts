import { isUtf8 } from 'node:buffer';
import { posix } from 'node:path';
import { fromKey, pathKey } from '../../base/byte-path';
import type { FileSystem } from '../file-system';
import { type StartShell, secondsToRead } from '../helpers/helpers';
import { DESCRIBE_PATHS, hasSamePaths } from '../helpers/same-paths';
import serve from '../helpers/serve.sh?raw';
import { SessionPool } from '../helpers/session-pool';
import { readArchive, writeArchive } from './archive';
import blocks from './blocks.sh?raw';
import {
  type BlockSums,
  type Blocks,
  type Bulk,
  type FileToPack,
  type FileToUnpack,
  type Match,
  type NewModes,
  STRONG_BYTES,
  type TreeListing,
} from './bulk';
import { parseFindOutput } from './find-output';
import trees from './trees.sh?raw';

/** A server takes 2 MiB per channel and round trip, so an upload over a long link needs several. */
const MAX_TREE_SESSIONS = 3;
const LONG_LINK_MILLISECONDS = 10;
/** About three million entries. */
const MAX_LISTING_BYTES = 256 * 1024 * 1024;
/** For a member's headers, with a long name and any attributes that a tar adds. */
const MEMBER_BYTES = 16 * 1024;
const SHA256_BYTES = 32;

/** A line feed would end the name, and GNU tar takes a backslash for an escape. */
const isListable = (name: Buffer): boolean => isUtf8(name) && !/[\\\n]/.test(pathKey(name));

export class BulkByHelpers implements Bulk {
  readonly leastFiles = 16;
  private readonly trees: SessionPool;
  private readonly blocks: SessionPool;

  /** `hasRoom` says whether the link can spare another channel. */
  constructor(
    private readonly fs: FileSystem,
    start: StartShell,
    hasRoom: () => boolean,
  ) {
    const shared = {
      start,
      accepts: async (greeting: Promise<string>) => !!(await hasSamePaths(fs, greeting)),
    };
    this.trees = new SessionPool({
      ...shared,
      script: [serve, DESCRIBE_PATHS, trees].join('\n'),
      mayHave: (count) => count === 1 || (count <= MAX_TREE_SESSIONS && this.isFar && hasRoom()),
    });
    this.blocks = new SessionPool({
      ...shared,
      script: `${DESCRIBE_PATHS}\n${blocks}`,
      mayHave: (count) => count === 1,
    });
  }

  get channels(): number {
    return this.trees.size + this.blocks.size;
  }

  prepare(work: 'read' | 'write'): void {
    this.trees.grow(work === 'write' ? 2 : 1);
  }

  close(): void {
    this.trees.close();
    this.blocks.close();
  }

  async listTree(root: Buffer, unwanted: string[], signal: AbortSignal): Promise<TreeListing | undefined> {
    const patterns = unwanted.filter((glob) => !/[\0\n]/.test(glob)).map((glob) => fromKey(`./${glob}\n`));
    const request = { words: ['list', root], input: patterns, maxOutputBytes: MAX_LISTING_BYTES };
    const output = await this.trees.ask(request, signal);
    return output && parseFindOutput(output);
  }

  async pack(folder: Buffer, files: FileToPack[]): Promise<(Buffer | undefined)[] | undefined> {
    const names = files.map(({ relative }) => (isListable(relative) ? relative.toString() : undefined));
    const list = names.map((name) => (name === undefined ? '' : `./${name}\n`)).join('');
    if (list === '') return [];
    const output = await this.trees.ask({
      words: ['pack', folder],
      input: [Buffer.from(list)],
      maxOutputBytes: files.reduce((sum, { stats }) => sum + stats.size + MEMBER_BYTES, MEMBER_BYTES),
    });
    const members = output && readArchive(output);
    return (
      members &&
      files.map(({ stats }, index) => {
        const member = members.get(names[index] ?? '/');
        return member?.size === stats.size && member.mtime === stats.mtime ? member.data : undefined;
      })
    );
  }

  async unpack(folder: Buffer, files: FileToUnpack[], { umask, reliesOnUmask }: NewModes): Promise<boolean> {
    const folders = new Set(files.map(({ relative }) => `./${posix.dirname(pathKey(relative))}\n`));
    return !!(await this.trees.ask({
      words: ['unpack', folder, umask.toString(8), reliesOnUmask ? 'umask' : 'nothing'],
      input: [fromKey(`${[...folders].join('')}\n`), writeArchive(files)],
    }));
  }

  async finds(path: Buffer): Promise<boolean> {
    return !!(await this.trees.ask({ words: ['find', path] }));
  }

  async sumBlocks(
    path: Buffer,
    fileLength: number,
    { size, stride, count }: Blocks,
    signal: AbortSignal,
  ): Promise<BlockSums | undefined> {
    const length = count * (4 + STRONG_BYTES);
    const words = ['sums', path, fileLength, size, stride, count];
    const output = await this.blocks.ask(
      { words, maxOutputBytes: length, seconds: secondsToRead(size * count) },
      signal,
    );
    if (output?.length !== length) return undefined;
    const weak = Uint32Array.from({ length: count }, (_, index) => output.readUInt32BE(4 * index));
    return { weak, strong: output.subarray(4 * count) };
  }

  async checksum(path: Buffer, length: number, signal: AbortSignal): Promise<string | undefined> {
    const request = { words: ['checksum', path, length], seconds: secondsToRead(length) };
    const output = await this.blocks.ask(request, signal);
    return output?.length === SHA256_BYTES ? output.toString('hex') : undefined;
  }

  async copyBlocks(old: Buffer, partial: Buffer, matches: Match[], signal: AbortSignal): Promise<boolean> {
    const input = [Buffer.from(matches.map(({ from, to, length }) => `${from} ${to} ${length}\n`).join(''))];
    const seconds = secondsToRead(matches.reduce((sum, { length }) => sum + 2 * length, 0));
    return !!(await this.blocks.ask({ words: ['copy', old, partial], input, seconds }, signal));
  }

  private get isFar(): boolean {
    return this.fs.roundTripMilliseconds >= LONG_LINK_MILLISECONDS;
  }
}
