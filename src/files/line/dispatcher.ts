// Splits a host's bulk data into pieces, and gives each to the connection with the most room in its window.
import { type Deferred, deferred } from '../../base/async';
import { monotonicClock } from '../../base/clock';
import { LinkError } from '../../base/errors';
import { BaseDelay } from './base-delay';
import { MIN_PIECE_BYTES, Pacer } from './pacer';

export interface LineFacts {
  /** The shortest time that a piece can take. */
  quickestMilliseconds(): number;
  /** Whether the server is an SFTP gateway, as opposed to one with real files. See `Reader.hasRealFiles`. */
  isGateway(): boolean;
}

/** What the dispatcher needs to know of a connection. */
export interface PacedCarrier {
  /**
   * False for the first connection, whose failures go to the caller. A piece that an added one loses is
   * resent on another.
   */
  readonly isAdded: boolean;
  takesWork: boolean;
  /**
   * Closes an added connection. `isSilent` means that it has stopped responding, and is dropped with no
   * orderly close.
   */
  abandon(how?: { isSilent: boolean }): void;
}

/** Thrown by `Load.send` when an added connection cannot carry this load, but is still usable for others. */
export class LoadDeclined extends Error {}

/** Work to send: a run of bytes or a list of files, which may be split into pieces. */
export interface Load<Carrier, Result> {
  /** In units: bytes, or files. */
  length: number;
  /**
   * Chooses the end of the piece that starts at `from`, and gives its size. A piece has at least one unit.
   * Without this function, a unit is a byte.
   */
  cut?(from: number, maxBytes: number): { to: number; bytes: number };
  /** Only the first connection can carry this load, so it is no reason to open more. */
  isFirstConnectionOnly?: boolean;
  mayUse(carrier: Carrier): boolean;
  send(carrier: Carrier, from: number, to: number): Promise<Result>;
}

interface PendingLoad<Carrier> {
  load: Load<Carrier, unknown>;
  /** How many units have been split off into pieces so far. */
  position: number;
  /** Pieces that an added connection failed to carry, to be sent again. */
  returned: Piece[];
  /** Connections that have failed or declined a piece of this load, and get no more of it. */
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

/**
 * Loads are sent in the order in which they were submitted, which a file that is written sequentially relies
 * on.
 */
export class Dispatcher<Carrier extends PacedCarrier> {
  deliveredBytes = 0;
  private waiting: PendingLoad<Carrier>[] = [];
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

  /** Whether work is waiting to be sent, which means that the network is the bottleneck. */
  get isBacklogged(): boolean {
    return this.waiting.length > 0;
  }

  get hasWorkToShare(): boolean {
    return this.waiting.some(({ load }) => !load.isFirstConnectionOnly);
  }

  /**
   * Sends a load, and resolves to its pieces' results in order. After a failure it waits for the pieces in
   * flight, then rejects.
   */
  carry<Result>(load: Load<Carrier, Result>): Promise<Result[]> {
    const done = deferred<unknown[]>();
    this.waiting.push({ load, position: 0, returned: [], results: [], underWay: 0, done });
    this.dispatch();
    return done.promise as Promise<Result[]>;
  }

  /**
   * Sends as many waiting pieces as there is room for. Call it also when a connection becomes able to take
   * work.
   */
  dispatch(): void {
    for (let index = 0; index < this.waiting.length; ) {
      const { isDraining } = this.delay;
      if (isDraining && this.underWay > 0) return;
      const free = this.carriers.filter((each) => each.takesWork && !this.pacerOf(each).isFull);
      if (free.length === 0) return;
      const pending = this.waiting[index] as PendingLoad<Carrier>;
      const carrier = this.emptiest(
        free.filter((each) => !pending.shunned?.has(each) && pending.load.mayUse(each)),
      );
      if (!carrier) {
        index++;
        continue;
      }
      const piece =
        pending.returned.shift() ??
        this.cut(pending, isDraining ? MIN_PIECE_BYTES : this.pacerOf(carrier).pieceBytes);
      if (pending.returned.length === 0 && pending.position >= pending.load.length)
        this.waiting.splice(index, 1);
      void this.send(pending, piece, carrier);
    }
  }

  private emptiest(carriers: Carrier[]): Carrier | undefined {
    const fullness = (carrier: Carrier): number =>
      this.pacerOf(carrier).inFlightBytes / this.pacerOf(carrier).windowBytes;
    return carriers.length > 1 ? carriers.reduce((a, b) => (fullness(b) < fullness(a) ? b : a)) : carriers[0];
  }

  private cut(pending: PendingLoad<Carrier>, maxBytes: number): Piece {
    const { load, position: from } = pending;
    // Include a small remainder in this piece, since it would otherwise cost a request of its own.
    const bytes = load.length - from < 1.5 * maxBytes ? load.length - from : maxBytes;
    const end = load.cut?.(from, maxBytes) ?? { to: from + bytes, bytes };
    pending.position = end.to;
    const index = pending.results.length;
    pending.results.push(undefined);
    return { index, from, ...end };
  }

  private async send(pending: PendingLoad<Carrier>, piece: Piece, carrier: Carrier): Promise<void> {
    const finish = this.pacerOf(carrier).send(piece.bytes);
    const noteTime = this.delay.time();
    const sentAt = this.clock.now();
    pending.underWay++;
    this.underWay++;
    try {
      pending.results[piece.index] = await pending.load.send(carrier, piece.from, piece.to);
      finish(true);
      noteTime(this.clock.now() - sentAt);
      this.deliveredBytes += piece.bytes;
    } catch (error) {
      finish(false);
      this.handleFailure(pending, piece, carrier, error);
    }
    pending.underWay--;
    this.underWay--;
    const isOver =
      pending.failure || (pending.returned.length === 0 && pending.position >= pending.load.length);
    if (isOver && pending.underWay === 0) {
      if (pending.failure) pending.done.reject(pending.failure.error);
      else pending.done.resolve(pending.results);
    }
    this.dispatch();
  }

  private handleFailure(pending: PendingLoad<Carrier>, piece: Piece, carrier: Carrier, error: unknown): void {
    const isLinkLost = error instanceof LinkError;
    if (carrier.isAdded && isLinkLost) carrier.abandon();
    const others = this.waiting.filter((each) => each !== pending);
    if (carrier.isAdded && (isLinkLost || error instanceof LoadDeclined) && !pending.failure) {
      pending.shunned = new Set(pending.shunned).add(carrier);
      pending.returned.push(piece);
      this.waiting = [pending, ...others];
      return;
    }
    pending.failure ??= { error };
    this.waiting = others;
    if (isLinkLost && !carrier.isAdded) this.resetAfterLostLink(error);
  }

  /**
   * Forgets all measurements after the first connection is lost, since the next may take a different network
   * path.
   */
  private resetAfterLostLink(error: unknown): void {
    this.delay = new BaseDelay(this.facts.quickestMilliseconds, this.clock);
    this.pacers = new WeakMap();
    // Fail the waiting loads too. They would otherwise reconnect by themselves, bypassing their job's
    // `Retrier`.
    for (const pending of this.waiting.splice(0)) {
      pending.failure ??= { error };
      if (pending.underWay === 0) pending.done.reject(error);
    }
  }
}

/** The approximate overhead of one file's request and answer. */
const FILE_BYTES = 200;

/** Makes a `Load.cut` for a list of files with these sizes. It splits only between files. */
export function cutBetween(sizes: number[]): NonNullable<Load<unknown, unknown>['cut']> {
  return (from, maxBytes) => {
    let to = from;
    let bytes = 0;
    do {
      bytes += FILE_BYTES + (sizes[to] ?? 0);
      to++;
    } while (to < sizes.length && bytes + (sizes[to] ?? 0) <= maxBytes);
    return { to, bytes };
  };
}

/** Makes a `Load.cut` for bytes that must be sent as one request. */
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
