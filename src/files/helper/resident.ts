// The `Helper` that runs on a machine: helper.py where there is a python3, and otherwise tools.sh.
import { Failure, ignore, toError } from '../../base/errors';
import { byteLength } from '../../net/frames';
import { ProtocolError, WireReader } from '../../net/wire';
import type { Operation, Outcome } from '../commit/operations';
import {
  type FileError,
  type Listed,
  lengthOf,
  type NewFile,
  type Range,
  type Reader,
  type Stats,
} from '../file-system';
import { cutBetween, type Load, LoadDeclined } from '../line/dispatcher';
import type { Direction, Line, LineCarrier } from '../line/line';
import type { Listings, Look } from '../look/results';
import { type Answer, done, failed, UNAVAILABLE } from './answer';
import * as codec from './codec';
import { type BlockSums, type Blocks, type Helper, MANY_FILES, type RangeCopy, type Work } from './helper';
import python from './helper.py?raw';
import { type Need, type PoolOptions, SessionPool } from './pool';
import type { HelperRequest } from './session';
import sh from './tools.sh?raw';

/**
 * sshd lets each channel send only 2 MiB per round trip, so an upload with high latency needs several helper
 * sessions.
 */
export const MAX_SESSIONS = 3;
export const SCRIPTS = { python, sh };
/** How many entries one request may list, counting subfolders that the helper lists ahead of being asked. */
const LISTING_ENTRIES = 25_000;
/** About three million entries. */
const MAX_LISTING_BYTES = 256 * 1024 * 1024;
/** The most bytes that an answer about one file takes, not counting file data. */
const ANSWER_BYTES = 2048;
/** The disk speed that timeouts assume. Any working disk is faster. */
const SLOWEST_BYTES_PER_SECOND = 2_000_000;
/** The exit status by which tools.sh reports that a program it needs is missing. */
const LACKING = 2;

const secondsToRead = (bytes: number): number => 30 + bytes / SLOWEST_BYTES_PER_SECOND;

/**
 * How the helper's view of its machine compares with that of the file system (usually SFTP) that it works
 * for.
 */
export interface HelperView {
  /** Whether a path means the same file to both. Undefined if that cannot be told. */
  hasSamePaths: boolean | undefined;
  /**
   * Both certainly see the same files with the same rights, so the helper may do any work in place of SFTP.
   */
  mayReplaceSftp: boolean;
  /** The SFTP server's umask, or undefined if it is unknown. */
  umask: number | undefined;
}

export interface HelperCarrier extends LineCarrier {
  readonly isSameMachine: boolean;
  /**
   * The helper sessions of an added connection. Undefined for the first connection, which uses
   * `ResidentHelper.pool`.
   */
  readonly helpers: SessionPool | undefined;
}

export interface ResidentOptions extends Omit<PoolOptions, 'scripts'> {
  /**
   * Paces the helper's batches, and spreads them over the host's connections. Absent for the local machine.
   */
  line?: Pick<Line<HelperCarrier>, 'sampler' | 'dispatch'> & {
    batches: Record<Direction, { carry<T>(load: Load<HelperCarrier, T>): Promise<T[]> }>;
  };
  /**
   * Starts checking whether the helper and SFTP see the same files. It makes the SFTP requests while the
   * helper starts, and resolves to a function that compares their results with what launch.sh printed.
   */
  compareViews(): Promise<(preamble: string) => HelperView>;
  /**
   * False if the SFTP server refuses any kind of change. The helper must not be a way to bypass that
   * restriction.
   */
  allowsChanges(): Promise<boolean>;
}

interface Call<T> {
  need?: Need;
  /** Builds the request, or returns undefined if the helper must not do this work, given its view. */
  request(view: HelperView): HelperRequest | undefined;
  /**
   * How many bytes the helper will read or write on its disk. Used, with the input's size, to balance the
   * sessions.
   */
  work?: number;
  signal?: AbortSignal;
  decode(reader: WireReader): T;
}

/** A request that is sent only if the helper is allowed to do SFTP's work on this server. */
const ifReplacingSftp = (request: HelperRequest): Call<unknown>['request'] => {
  return ({ mayReplaceSftp }) => (mayReplaceSftp ? request : undefined);
};

export class ResidentHelper implements Helper {
  readonly pool: SessionPool;
  private readonly started = new WeakSet<SessionPool>();
  private view: HelperView | undefined;
  private comparing: ReturnType<ResidentOptions['compareViews']> | undefined;

  constructor(
    private readonly fs: Reader,
    private readonly options: ResidentOptions,
  ) {
    this.pool = new SessionPool({ ...options, scripts: SCRIPTS });
  }

  isWorthAsking(count: number): boolean {
    const { fs, pool, view } = this;
    if (!fs.isRemote || !fs.hasRealFiles || fs.isRoot || pool.isUnavailable || view?.mayReplaceSftp === false)
      return false;
    return count >= MANY_FILES || (pool.isRunning && view !== undefined);
  }

  prepare(work: Work): void {
    // This is only a head start. The first real request repeats these steps, and handles their failures.
    this.ready('helpful').catch(ignore);
    if (work !== 'read') this.options.allowsChanges().catch(ignore);
    if (work === 'upload' && this.view?.mayReplaceSftp !== false) this.pool.grow(MAX_SESSIONS);
  }

  look(paths: Buffer[]): Promise<Answer<Look[]>> {
    return this.call({
      request: ifReplacingSftp(batch(['look'], codec.encodePaths(paths), paths.length)),
      decode: (reader) => paths.map((path) => codec.decodeLook(reader, this.fs, path)),
    });
  }

  list(folders: Buffer[], unwanted: string[]): Promise<Answer<Listings>> {
    const input = [codec.encodeList(folders, unwanted)];
    return this.call({
      request: ifReplacingSftp({
        words: ['list', LISTING_ENTRIES],
        input,
        maxOutputBytes: MAX_LISTING_BYTES,
      }),
      decode: (reader) => codec.decodeListings(reader, this.fs),
    });
  }

  read(all: Listed[]): Promise<Answer<(Buffer | undefined | FileError)[]>> {
    const sizes = all.map(({ stats }) => stats.size);
    return this.inBatches('down', sizes, (from, to) => {
      const files = all.slice(from, to);
      const work = files.reduce((sum, { stats }) => sum + stats.size, 0);
      const maxOutputBytes = work + files.length * ANSWER_BYTES;
      return {
        request: ifReplacingSftp({ words: ['read'], input: [codec.encodeReads(files)], maxOutputBytes }),
        decode: (reader) =>
          files.map((file) => {
            const data = codec.decodeRead(reader, this.fs, file);
            if (Buffer.isBuffer(data)) this.options.line?.sampler.offer(data);
            return data;
          }),
      };
    });
  }

  checksum(path: Buffer, length: number, signal: AbortSignal): Promise<Answer<string>> {
    const request = { words: ['checksum', path, length], seconds: secondsToRead(length) };
    return this.call({
      request: ({ hasSamePaths }) => (hasSamePaths === false ? undefined : request),
      work: length,
      signal,
      decode: codec.decodeChecksum,
    });
  }

  checksumRanges(path: Buffer, ranges: Range[], signal: AbortSignal): Promise<Answer<string>> {
    const work = lengthOf(ranges);
    const input = [codec.encodeRanges(ranges)];
    return this.call({
      request: ifReplacingSftp({ words: ['checksum-ranges', path], input, seconds: secondsToRead(work) }),
      work,
      signal,
      decode: codec.decodeChecksum,
    });
  }

  sumBlocks(path: Buffer, { size, stride, count }: Blocks, signal: AbortSignal): Promise<Answer<BlockSums>> {
    const work = size * count;
    const words = ['sums', path, size, stride, count];
    return this.call({
      request: ifReplacingSftp({
        words,
        maxOutputBytes: 16 * count + ANSWER_BYTES,
        seconds: secondsToRead(work),
      }),
      work,
      signal,
      decode: (reader) => codec.decodeSums(reader, count),
    });
  }

  async create(all: NewFile[]): Promise<Answer<(Stats | FileError)[]>> {
    if (!(await this.options.allowsChanges())) return UNAVAILABLE;
    const needsUmask = all.some(({ attributes }) => attributes?.mode === undefined);
    const sizes = all.map(({ data }) => data.length);
    return this.inBatches('up', sizes, (from, to) => {
      const files = all.slice(from, to);
      for (const { data } of files) this.options.line?.sampler.offer(data);
      return {
        request: (view) => writing('create', view, needsUmask, codec.encodeNewFiles(files), files.length),
        decode: (reader) => files.map(({ path }) => codec.decodeCreated(reader, this.fs, path)),
      };
    });
  }

  copyRanges({ from, to, ranges, sums = false }: RangeCopy, signal: AbortSignal): Promise<Answer<string>> {
    const work = 2 * lengthOf(ranges);
    const input = [codec.encodeRanges(ranges)];
    return this.change({
      request: ifReplacingSftp({
        words: ['copy', from, to, Number(sums)],
        input,
        seconds: secondsToRead(work),
      }),
      work,
      signal,
      decode: sums ? codec.decodeChecksum : () => '',
    });
  }

  readonly mutations = {
    commit: (operations: Operation[]): Promise<Answer<Outcome[]>> => {
      const needsUmask = operations.some(({ kind }) => kind === 'make folder');
      const input = codec.encodeOperations(operations);
      return this.change({
        request: (view) => writing('commit', view, needsUmask, input, operations.length),
        decode: (reader) => operations.map((operation) => codec.decodeOutcome(reader, this.fs, operation)),
      });
    },
    copyExtendedAttributes: (from: Buffer, to: Buffer): Promise<Answer<string>> =>
      this.call({
        need: 'essential',
        request: () => ({ words: ['attributes', from, to] }),
        decode: (reader) => reader.rest().toString(),
      }),
  };

  private async ready(need: Need, signal?: AbortSignal): Promise<Answer<HelperView>> {
    this.comparing ??= this.options.compareViews();
    const { comparing } = this;
    comparing.catch(() => {
      this.comparing = undefined;
    });
    const answer = await this.pool.session(need, signal);
    if (answer.state !== 'done') return answer;
    const { preamble, language } = answer.value;
    const view = (await comparing)(preamble);
    this.view = { ...view, mayReplaceSftp: view.mayReplaceSftp && language === 'python' };
    return done(this.view);
  }

  private async change<T>(call: Call<T>): Promise<Answer<T>> {
    return (await this.options.allowsChanges()) ? this.call(call) : UNAVAILABLE;
  }

  /** Has the line split a list of files into requests, and send each over whichever connection has room. */
  private async inBatches<T>(
    direction: Direction,
    sizes: number[],
    callFor: (from: number, to: number) => Call<T[]>,
  ): Promise<Answer<T[]>> {
    const { line } = this.options;
    if (!line) return this.call(callFor(0, sizes.length));
    const view = await this.ready('helpful');
    if (view.state !== 'done') return view;
    const answers = await line.batches[direction].carry({
      length: sizes.length,
      cut: cutBetween(sizes),
      mayUse: (carrier) => !carrier.isAdded || this.hasHelperOn(carrier),
      send: async ({ helpers }, from, to) => {
        const answer = await this.ask(helpers ?? this.pool, view.value, callFor(from, to));
        if (helpers && answer.state !== 'done') throw new LoadDeclined();
        return answer;
      },
    });
    const values: T[] = [];
    for (const answer of answers) {
      if (answer.state !== 'done') return answer;
      values.push(...answer.value);
    }
    return done(values);
  }

  /**
   * Whether a helper is running on one of a transfer's extra connections. The first call starts one in the
   * background, provided that the connection is known to reach the same server as the first.
   */
  private hasHelperOn({ helpers, isSameMachine }: HelperCarrier): boolean {
    if (!helpers || !isSameMachine) return false;
    if (!this.started.has(helpers)) {
      this.started.add(helpers);
      // If the helper does not start, this connection is simply given no batches.
      helpers.session('helpful').then(() => this.options.line?.dispatch(), ignore);
    }
    return helpers.isRunning;
  }

  private async call<T>(call: Call<T>): Promise<Answer<T>> {
    const view = await this.ready(call.need ?? 'helpful', call.signal);
    return view.state === 'done' ? this.ask(this.pool, view.value, call) : view;
  }

  private async ask<T>(
    pool: SessionPool,
    view: HelperView,
    { request, work = 0, signal, decode }: Call<T>,
  ): Promise<Answer<T>> {
    const asked = request(view);
    if (!asked) return UNAVAILABLE;
    const answer = await pool.ask(asked, work + byteLength(asked.input ?? []), signal);
    if (answer.state !== 'done') return answer;
    const { status, output } = answer.value;
    if (status === LACKING) return UNAVAILABLE;
    if (status !== 0) return failed(new Failure(output.toString('utf8', 0, 200) || 'the helper failed'));
    try {
      const reader = new WireReader(output);
      const value = decode(reader);
      if (reader.remaining > 0) throw new ProtocolError('the helper said more than it was asked');
      return done(value);
    } catch (error) {
      if (error instanceof ProtocolError) return failed(toError(error));
      throw error;
    }
  }
}

function batch(words: HelperRequest['words'], input: Buffer, count: number): HelperRequest {
  return { words, input: [input], maxOutputBytes: count * ANSWER_BYTES };
}

/**
 * A request that creates files or folders. It carries the SFTP server's umask, so that they get the same
 * modes as by SFTP. Undefined if the helper must not be used in place of SFTP, or the umask is needed and
 * unknown.
 */
function writing(
  name: string,
  view: HelperView,
  needsUmask: boolean,
  input: Buffer,
  count: number,
): HelperRequest | undefined {
  if (!view.mayReplaceSftp || (needsUmask && view.umask === undefined)) return undefined;
  return batch([name, view.umask ?? 0o077], input, count);
}
