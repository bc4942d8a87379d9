import { isUtf8 } from 'node:buffer';
import { fromKey, pathKey } from '../../base/byte-path';
import { type FileSystem, type Stats, unlessRefused } from '../file-system';
import type { StartShell } from '../helpers/helpers';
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
/** Slower than any disk that is in working order. */
const SLOWEST_BYTES_PER_SECOND = 2_000_000;
const ROOT_TIME = 'echo; date -r / +%s';

/** Tars differ on what a backslash, a line feed or a space at the end means in a list of names. */
const isListable = (name: Buffer): boolean => isUtf8(name) && !/[\\\0-\x1f]| $/.test(pathKey(name));

const secondsFor = (bytes: number): number => 60 + bytes / SLOWEST_BYTES_PER_SECOND;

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
    const shared = { start, accepts: (greeting: Promise<string>) => this.sharesRoot(greeting) };
    this.trees = new SessionPool({
      ...shared,
      script: [serve, ROOT_TIME, trees].join('\n'),
      mayHave: (count) => count === 1 || (count <= MAX_TREE_SESSIONS && this.isFar && hasRoom()),
    });
    this.blocks = new SessionPool({
      ...shared,
      script: `${ROOT_TIME}\n${blocks}`,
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

  async unpack(folder: Buffer, files: FileToUnpack[]): Promise<boolean> {
    return !!(await this.trees.ask({ words: ['unpack', folder], input: [writeArchive(files)] }));
  }

  async finds(path: Buffer): Promise<boolean> {
    return !!(await this.trees.ask({ words: ['find', path] }));
  }

  async sumBlocks(
    path: Buffer,
    stats: Stats,
    { size, stride, count }: Blocks,
    signal: AbortSignal,
  ): Promise<BlockSums | undefined> {
    const length = count * (4 + STRONG_BYTES);
    const words = ['sums', path, stats.size, stats.mtime, size, stride, count];
    const output = await this.blocks.ask(
      { words, maxOutputBytes: length, seconds: secondsFor(size * count) },
      signal,
    );
    if (output?.length !== length) return undefined;
    const weak = Uint32Array.from({ length: count }, (_, index) => output.readUInt32BE(4 * index));
    return { weak, strong: output.subarray(4 * count) };
  }

  async copyBlocks(old: Buffer, partial: Buffer, matches: Match[], signal: AbortSignal): Promise<boolean> {
    const input = [Buffer.from(matches.map(({ from, to, length }) => `${from} ${to} ${length}\n`).join(''))];
    const seconds = secondsFor(matches.reduce((sum, { length }) => sum + 2 * length, 0));
    return !!(await this.blocks.ask({ words: ['copy', old, partial], input, seconds }, signal));
  }

  private get isFar(): boolean {
    return this.fs.roundTripMilliseconds >= LONG_LINK_MILLISECONDS;
  }

  /** On a NAS, SFTP often has a root of its own. Then no path means the same to both. */
  private async sharesRoot(greeting: Promise<string>): Promise<boolean> {
    const [said, root] = await Promise.all([greeting, this.fs.stat(fromKey('/')).catch(unlessRefused)]);
    return !!root && said.split('\n').includes(`${root.mtime}`);
  }
}
