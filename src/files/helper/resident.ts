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
import { cutBetween, Declined, type Load } from '../line/dispatcher';
import type { Direction, Line, LineCarrier } from '../line/line';
import type { Listings, Look } from '../look/results';
import { type Answer, done, failed, UNAVAILABLE } from './answer';
import * as codec from './codec';
import { type BlockSums, type Blocks, type Helper, MANY_FILES, type RangeCopy, type Work } from './helper';
import python from './helper.py?raw';
import { type Need, type PoolOptions, SessionPool } from './pool';
import type { Request } from './session';
import sh from './tools.sh?raw';

/** A server takes 2 MiB per channel and round trip, so an upload over a long link needs several. */
export const MAX_SESSIONS = 3;
export const SCRIPTS = { python, sh };
/** How far a listing runs ahead of what was asked for. */
const LISTING_ENTRIES = 25_000;
/** About three million entries. */
const MAX_LISTING_BYTES = 256 * 1024 * 1024;
/** The most that an answer about one file takes, beside its data. */
const ANSWER_BYTES = 2048;
/** Slower than any disk that is in working order. */
const SLOWEST_BYTES_PER_SECOND = 2_000_000;
/** The status with which tools.sh says that it lacks a program. */
const LACKING = 2;

const secondsToRead = (bytes: number): number => 30 + bytes / SLOWEST_BYTES_PER_SECOND;

/** How a helper's machine looks to it, beside how it looks to the file system that the helper serves. */
export interface View {
  /** A path leads both to the same file. Undefined if that cannot be told. */
  hasSamePaths: boolean | undefined;
  /** That is certain, and both have the same rights. So the helper can do whole steps in the other's place. */
  mayStandIn: boolean;
  /** The file system's own umask, if that can be told. */
  umask: number | undefined;
}

export interface HelperCarrier extends LineCarrier {
  readonly isSameMachine: boolean;
  /** Only an added connection has its own. */
  readonly helpers: SessionPool | undefined;
}

export interface ResidentOptions extends Omit<PoolOptions, 'scripts'> {
  /** Absent on this machine. */
  line?: Pick<Line<HelperCarrier>, 'sampler' | 'dispatch'> & {
    batches: Record<Direction, { carry<T>(load: Load<HelperCarrier, T>): Promise<T[]> }>;
  };
  /** Learns the file system's side at once, so that this shares the round trips of the helper's start. */
  compareViews(): Promise<(preamble: string) => View>;
  /** False if the file system refuses some kind of change. The helper must not be a way round that. */
  allowsChanges(): Promise<boolean>;
}

interface Call<T> {
  need?: Need;
  /** Undefined if the helper, with this view, is not to do it. */
  request(view: View): Request | undefined;
  /** The bytes that it reads or writes there, beside its input. */
  work?: number;
  signal?: AbortSignal;
  decode(reader: WireReader): T;
}

const standingIn = (request: Request): Call<unknown>['request'] => {
  return ({ mayStandIn }) => (mayStandIn ? request : undefined);
};

export class ResidentHelper implements Helper {
  readonly pool: SessionPool;
  private readonly started = new WeakSet<SessionPool>();
  private view: View | undefined;
  private comparing: ReturnType<ResidentOptions['compareViews']> | undefined;

  constructor(
    private readonly fs: Reader,
    private readonly options: ResidentOptions,
  ) {
    this.pool = new SessionPool({ ...options, scripts: SCRIPTS });
  }

  isWorthAsking(count: number): boolean {
    const { fs, pool, view } = this;
    if (!fs.isRemote || !fs.isOrdinary || fs.isRoot || pool.isUnavailable || view?.mayStandIn === false)
      return false;
    return count >= MANY_FILES || (pool.isRunning && view !== undefined);
  }

  prepare(work: Work): void {
    this.ready('helpful').catch(ignore);
    if (work !== 'read') this.options.allowsChanges().catch(ignore);
    if (work === 'upload' && this.view?.mayStandIn !== false) this.pool.grow(MAX_SESSIONS);
  }

  look(paths: Buffer[]): Promise<Answer<Look[]>> {
    return this.call({
      request: standingIn(batch(['look'], codec.encodePaths(paths), paths.length)),
      decode: (reader) => paths.map((path) => codec.decodeLook(reader, this.fs, path)),
    });
  }

  list(folders: Buffer[], unwanted: string[]): Promise<Answer<Listings>> {
    const input = [codec.encodeList(folders, unwanted)];
    return this.call({
      request: standingIn({ words: ['list', LISTING_ENTRIES], input, maxOutputBytes: MAX_LISTING_BYTES }),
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
        request: standingIn({ words: ['read'], input: [codec.encodeReads(files)], maxOutputBytes }),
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
      request: standingIn({ words: ['checksum-ranges', path], input, seconds: secondsToRead(work) }),
      work,
      signal,
      decode: codec.decodeChecksum,
    });
  }

  sumBlocks(path: Buffer, { size, stride, count }: Blocks, signal: AbortSignal): Promise<Answer<BlockSums>> {
    const work = size * count;
    const words = ['sums', path, size, stride, count];
    return this.call({
      request: standingIn({ words, maxOutputBytes: 16 * count + ANSWER_BYTES, seconds: secondsToRead(work) }),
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
      request: standingIn({ words: ['copy', from, to, Number(sums)], input, seconds: secondsToRead(work) }),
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

  private async ready(need: Need, signal?: AbortSignal): Promise<Answer<View>> {
    this.comparing ??= this.options.compareViews();
    const { comparing } = this;
    comparing.catch(() => {
      this.comparing = undefined;
    });
    const answer = await this.pool.session(need, signal);
    if (answer.state !== 'done') return answer;
    const { preamble, language } = answer.value;
    const view = (await comparing)(preamble);
    this.view = { ...view, mayStandIn: view.mayStandIn && language === 'python' };
    return done(this.view);
  }

  private async change<T>(call: Call<T>): Promise<Answer<T>> {
    return (await this.options.allowsChanges()) ? this.call(call) : UNAVAILABLE;
  }

  /** Has the line cut a row of files into requests, and send each over whichever connection has room. */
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
        if (helpers && answer.state !== 'done') throw new Declined();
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

  /** Starts one if there is none. */
  private hasHelperOn({ helpers, isSameMachine }: HelperCarrier): boolean {
    if (!helpers || !isSameMachine) return false;
    if (!this.started.has(helpers)) {
      this.started.add(helpers);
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
    view: View,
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

function batch(words: Request['words'], input: Buffer, count: number): Request {
  return { words, input: [input], maxOutputBytes: count * ANSWER_BYTES };
}

/** What the helper makes must have the mode that SFTP would have given it. */
function writing(
  name: string,
  view: View,
  needsUmask: boolean,
  input: Buffer,
  count: number,
): Request | undefined {
  if (!view.mayStandIn || (needsUmask && view.umask === undefined)) return undefined;
  return batch([name, view.umask ?? 0o077], input, count);
}
