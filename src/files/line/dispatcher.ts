// Hands a host's bulk data to its connections piece by piece, to each as it has room.
import { type Deferred, deferred } from '../../base/async';
import { monotonicClock } from '../../base/clock';
import { LinkError } from '../../base/errors';
import { BaseDelay } from './base-delay';
import { MIN_PIECE_BYTES, Pacer } from './pacer';

export interface LineFacts {
  /** The least that a piece can take. */
  quickestMilliseconds(): number;
  isGateway(): boolean;
}

/** What the dispatcher needs to know of a connection. */
export interface Paced {
  /** What fails on an added one is sent again on another. The first one's failures are the caller's. */
  readonly isAdded: boolean;
  takesWork: boolean;
  /** Closes an added one. */
  abandon(how?: { isSilent: boolean }): void;
}

/** An added connection cannot carry this load, and is still good for others. */
export class Declined extends Error {}

/** Some bytes, or a row of files, which may be cut into pieces. */
export interface Load<Carrier, Result> {
  /** In bytes, or in files. */
  length: number;
  /** Where a piece that starts at `from` ends, and its bytes. It has at least one unit. By default a unit is a byte. */
  cut?(from: number, maxBytes: number): { to: number; bytes: number };
  /** No added connection could carry it, so it is no reason to open one. */
  keepsToFirst?: boolean;
  mayUse(carrier: Carrier): boolean;
  send(carrier: Carrier, from: number, to: number): Promise<Result>;
}

interface Job<Carrier> {
  load: Load<Carrier, unknown>;
  /** How much has been cut off. */
  position: number;
  /** Pieces that came back, to be sent again. */
  returned: Piece[];
  shunned?: Set<Carrier>;
  results: unknown[];
  underWay: number;
  failure?: { error: unknown };
  done: Deferred<unknown[]>;
}

interface Piece {
  index: number;
  from: number;
  to: number;
  bytes: number;
}

/** Loads leave in the order in which they came, which a file that is written in order relies on. */
export class Dispatcher<Carrier extends Paced> {
  deliveredBytes = 0;
  private waiting: Job<Carrier>[] = [];
  private underWay = 0;
  private delay: BaseDelay;
  private pacers = new WeakMap<Carrier, Pacer>();

  constructor(
    private readonly carriers: readonly Carrier[],
    private readonly facts: LineFacts,
    private readonly clock = monotonicClock,
  ) {
    this.delay = new BaseDelay(facts.quickestMilliseconds, clock);
  }

  pacerOf(carrier: Carrier): Pacer {
    let pacer = this.pacers.get(carrier);
    if (!pacer) {
      pacer = new Pacer(this.delay, this.facts.isGateway, this.clock);
      this.pacers.set(carrier, pacer);
    }
    return pacer;
  }

  /** The line is what holds the work back. */
  get isBacklogged(): boolean {
    return this.waiting.length > 0;
  }

  get hasWorkToShare(): boolean {
    return this.waiting.some(({ load }) => !load.keepsToFirst);
  }

  /** Resolves to the pieces' results in order. After a failure it waits for those that are under way. */
  carry<Result>(load: Load<Carrier, Result>): Promise<Result[]> {
    const done = deferred<unknown[]>();
    this.waiting.push({ load, position: 0, returned: [], results: [], underWay: 0, done });
    this.dispatch();
    return done.promise as Promise<Result[]>;
  }

  /** Also to be called when a connection has begun to take work. */
  dispatch(): void {
    for (let index = 0; index < this.waiting.length; ) {
      const { isDraining } = this.delay;
      if (isDraining && this.underWay > 0) return;
      const free = this.carriers.filter((each) => each.takesWork && !this.pacerOf(each).isFull);
      if (free.length === 0) return;
      const job = this.waiting[index] as Job<Carrier>;
      const carrier = this.emptiest(free.filter((each) => !job.shunned?.has(each) && job.load.mayUse(each)));
      if (!carrier) {
        index++;
        continue;
      }
      const piece =
        job.returned.shift() ??
        this.cut(job, isDraining ? MIN_PIECE_BYTES : this.pacerOf(carrier).pieceBytes);
      if (job.returned.length === 0 && job.position >= job.load.length) this.waiting.splice(index, 1);
      void this.send(job, piece, carrier);
    }
  }

  private emptiest(carriers: Carrier[]): Carrier | undefined {
    const fullness = (carrier: Carrier): number =>
      this.pacerOf(carrier).inFlightBytes / this.pacerOf(carrier).windowBytes;
    return carriers.length > 1 ? carriers.reduce((a, b) => (fullness(b) < fullness(a) ? b : a)) : carriers[0];
  }

  private cut(job: Job<Carrier>, maxBytes: number): Piece {
    const { load, position: from } = job;
    // A scrap at the end would cost a request of its own.
    const bytes = load.length - from < 1.5 * maxBytes ? load.length - from : maxBytes;
    const end = load.cut?.(from, maxBytes) ?? { to: from + bytes, bytes };
    job.position = end.to;
    return { index: job.results.push(undefined) - 1, from, ...end };
  }

  private async send(job: Job<Carrier>, piece: Piece, carrier: Carrier): Promise<void> {
    const finish = this.pacerOf(carrier).send(piece.bytes);
    const noteTime = this.delay.time();
    const sentAt = this.clock.now();
    job.underWay++;
    this.underWay++;
    try {
      job.results[piece.index] = await job.load.send(carrier, piece.from, piece.to);
      finish(true);
      noteTime(this.clock.now() - sentAt);
      this.deliveredBytes += piece.bytes;
    } catch (error) {
      finish(false);
      this.handleFailure(job, piece, carrier, error);
    }
    job.underWay--;
    this.underWay--;
    const isOver = job.failure || (job.returned.length === 0 && job.position >= job.load.length);
    if (isOver && job.underWay === 0) {
      if (job.failure) job.done.reject(job.failure.error);
      else job.done.resolve(job.results);
    }
    this.dispatch();
  }

  private handleFailure(job: Job<Carrier>, piece: Piece, carrier: Carrier, error: unknown): void {
    const isLinkLost = error instanceof LinkError;
    if (carrier.isAdded && isLinkLost) carrier.abandon();
    const others = this.waiting.filter((each) => each !== job);
    if (carrier.isAdded && (isLinkLost || error instanceof Declined) && !job.failure) {
      job.shunned = new Set(job.shunned).add(carrier);
      job.returned.push(piece);
      this.waiting = [job, ...others];
      return;
    }
    job.failure ??= { error };
    this.waiting = others;
    if (isLinkLost && !carrier.isAdded) this.startAfresh(error);
  }

  /** The next link may be another line. */
  private startAfresh(error: unknown): void {
    this.delay = new BaseDelay(this.facts.quickestMilliseconds, this.clock);
    this.pacers = new WeakMap();
    // What is waiting would reconnect by itself, behind the back of the job that it belongs to.
    for (const job of this.waiting.splice(0)) {
      job.failure ??= { error };
      if (job.underWay === 0) job.done.reject(error);
    }
  }
}

/** A file's request and answer take about this much, beside its data. */
const FILE_BYTES = 200;

/** For a load of files that are sent whole. */
export function cutBetween(sizes: number[]): NonNullable<Load<unknown, unknown>['cut']> {
  return (from, maxBytes) => {
    let to = from;
    let bytes = 0;
    do bytes += FILE_BYTES + (sizes[to++] ?? 0);
    while (to < sizes.length && bytes + (sizes[to] ?? 0) <= maxBytes);
    return { to, bytes };
  };
}

/** For a load of bytes that must go as one request. */
export const inOnePiece =
  (length: number): NonNullable<Load<unknown, unknown>['cut']> =>
  () => ({ to: length, bytes: length });

export function wholeFile<Carrier, Result>(
  size: number,
  mayUse: Load<Carrier, Result>['mayUse'],
  send: (carrier: Carrier) => Promise<Result>,
): Load<Carrier, Result> {
  return { length: 1, cut: cutBetween([size]), mayUse, send };
}
