// A `Line` carries all of a host's bulk data. It paces the data, spreads it over the SSH connections to that
// host (its "carriers"), and turns compression on if that helps.
import { abortable, Canceller, sleep } from '../../base/async';
import { ignore } from '../../base/errors';
import { plural } from '../../base/format';
import type { CompressionSwitch } from '../../ssh/connection';
import { Dispatcher, type PacedCarrier } from './dispatcher';
import { Sampler } from './sampler';
import { type SteeredLine, Steering } from './steering';

export type Direction = 'up' | 'down';

/** Added connections and compression are kept this long after a transfer, in case another follows. */
const LINGER_MILLISECONDS = 2000;
/** How long a finished transfer waits for added connections that are still logging in. */
const LAST_LOGINS_MILLISECONDS = 3000;
const MAX_LAG_MILLISECONDS = 100;
const STALL = { milliseconds: 5000, roundTrips: 30 };
/**
 * How many congestion windows of data a transfer keeps queued. A file's chunks are written in order, so a
 * lost packet on one connection holds up the later chunks. With less queued, the other connections would then
 * run out of work.
 */
const WINDOWS_AHEAD = 3;

export interface LineCarrier extends PacedCarrier {
  readonly compression: CompressionSwitch | undefined;
  readonly roundTripMilliseconds: number;
  readonly hasRealFiles: boolean;
}

/** Opens added connections. */
export interface ConnectionAdder<Carrier> {
  /** How many more logins may start now, given `count` open connections and `underWay` logins in progress. */
  room(count: number, underWay: number): number;
  /**
   * Opens a connection, or resolves to undefined if it was refused. `onGone` is called when it is abandoned
   * or closes.
   */
  add(signal: AbortSignal, onGone: (carrier: Carrier) => void): Promise<Carrier | undefined>;
  noteNoGain(): void;
}

/** The part of a `Line` that a transfer uses. */
export interface LineUse {
  /** How many bytes the transfer should keep queued or in flight, so that the connections are never idle. */
  wantedBytes(direction: Direction): number;
  readonly connectionCount: number;
  readonly isCompressed: boolean;
  /** Registers a running transfer. Call the returned function when the transfer ends. */
  join(bytesLeft: () => number): (signal: AbortSignal) => Promise<void>;
}

export class Line<Carrier extends LineCarrier> implements SteeredLine, LineUse {
  /** For reads and writes on open files. */
  readonly pieces: Record<Direction, Dispatcher<Carrier>>;
  /**
   * For small files sent whole. These have their own window because they may have to wait for a file handle.
   * In a shared window they could block the open files that hold the handles.
   */
  readonly wholeFiles: Record<Direction, Dispatcher<Carrier>>;
  /** For a helper's requests, which take one round trip where a whole file over SFTP takes two. */
  readonly batches: Record<Direction, Dispatcher<Carrier>>;
  readonly sampler = new Sampler();
  private readonly carriers: Carrier[];
  private readonly dispatchers: Dispatcher<Carrier>[];
  private readonly transfers = new Set<() => number>();
  /**
   * The recent event-loop lag. Many small files keep this process busy in bursts, so the lag is added to the
   * round trip for `wholeFiles` and `batches`. Enough data is then in flight to last through a burst.
   */
  private lagMilliseconds = 0;
  private steering: Steering | undefined;
  private logins = new Canceller();
  private lingerTimer: NodeJS.Timeout | undefined;

  constructor(
    readonly main: Carrier,
    private readonly adder: ConnectionAdder<Carrier> | undefined,
    private readonly log: (text: string) => void,
  ) {
    this.carriers = [main];
    const isGateway = (): boolean => !main.hasRealFiles;
    const bothWays = (quickestMilliseconds: () => number): Record<Direction, Dispatcher<Carrier>> => ({
      up: new Dispatcher(this.carriers, { quickestMilliseconds, isGateway }),
      down: new Dispatcher(this.carriers, { quickestMilliseconds, isGateway }),
    });
    this.pieces = bothWays(() => main.roundTripMilliseconds);
    this.wholeFiles = bothWays(() => 2 * (main.roundTripMilliseconds + this.lagMilliseconds));
    this.batches = bothWays(() => main.roundTripMilliseconds + this.lagMilliseconds);
    this.dispatchers = [this.pieces, this.wholeFiles, this.batches].flatMap(({ up, down }) => [up, down]);
  }

  get roundTripMilliseconds(): number {
    return this.main.roundTripMilliseconds;
  }

  get deliveredBytes(): number {
    return this.dispatchers.reduce((sum, { deliveredBytes }) => sum + deliveredBytes, 0);
  }

  get isBacklogged(): boolean {
    return this.dispatchers.some(({ isBacklogged }) => isBacklogged);
  }

  get isSettled(): boolean {
    return this.dispatchers.some((each) => each.isBacklogged && each.pacerOf(this.main).isSettled);
  }

  get peakRate(): number {
    const busy = this.dispatchers.flatMap((each) => this.carriers.map((carrier) => each.pacerOf(carrier)));
    return busy.reduce((sum, { inFlightBytes, peakRate }) => sum + (inFlightBytes > 0 ? peakRate : 0), 0);
  }

  get sampleRatio(): number {
    return this.sampler.ratio;
  }

  get mayCompress(): boolean {
    return this.main.compression?.isAvailable ?? false;
  }

  get isCompressed(): boolean {
    return this.main.compression?.isOn ?? false;
  }

  get connectionCount(): number {
    return this.carriers.length;
  }

  get mayAdd(): boolean {
    if (!this.dispatchers.some(({ hasWorkToShare }) => hasWorkToShare)) return false;
    // Add no connections to a gateway, since each would open the file again. A gateway may count every open
    // as a download, or delete a file once it has been read.
    return this.main.hasRealFiles && (this.adder?.room(this.carriers.length, 0) ?? 0) > 0;
  }

  private get added(): Carrier[] {
    return this.carriers.slice(1);
  }

  wantedBytes(direction: Direction): number {
    const dispatcher = this.pieces[direction];
    return WINDOWS_AHEAD * this.carriers.reduce((sum, each) => sum + dispatcher.pacerOf(each).windowBytes, 0);
  }

  join(bytesLeft: () => number): (signal: AbortSignal) => Promise<void> {
    clearTimeout(this.lingerTimer);
    this.transfers.add(bytesLeft);
    this.steering ??= new Steering(this, () => [...this.transfers].reduce((sum, left) => sum + left(), 0));
    return async (signal) => {
      this.transfers.delete(bytesLeft);
      if (this.transfers.size === 0) await this.stopSteering(signal);
    };
  }

  /** Call this when a connection becomes able to carry something. */
  dispatch(): void {
    for (const dispatcher of this.dispatchers) dispatcher.dispatch();
  }

  setCompression(isOn: boolean): void {
    this.log(isOn ? 'compressing, since the line is slow and the data shrinks' : 'no longer compressing');
    for (const carrier of this.carriers) {
      carrier.compression?.set(isOn);
      for (const dispatcher of this.dispatchers) dispatcher.pacerOf(carrier).restart();
    }
  }

  async addConnections(): Promise<void> {
    const { adder, carriers } = this;
    const { signal } = this.logins;
    const before = carriers.length;
    let underWay = 0;
    // Each login that succeeds may allow more to start.
    const addMore = async (): Promise<void> => {
      const length = adder && this.steering ? adder.room(carriers.length, underWay) : 0;
      await Promise.all(Array.from({ length }, addOne));
    };
    const addOne = async (): Promise<void> => {
      underWay++;
      const carrier = await adder?.add(signal, (gone) => this.remove(gone));
      underWay--;
      if (!carrier) return;
      if (signal.aborted) return carrier.abandon();
      carrier.compression?.set(this.isCompressed);
      carriers.push(carrier);
      this.dispatch();
      await addMore();
    };
    await addMore();
    if (carriers.length > before) this.log(`using ${plural(carriers.length, 'connection')}`);
  }

  restAdded(isResting: boolean): void {
    for (const carrier of this.added) carrier.takesWork = !isResting;
    this.dispatch();
  }

  dropAdded(): void {
    if (this.carriers.length === 1) return;
    this.log('back to 1 connection, since more were no faster');
    const hasCarried = (carrier: Carrier): boolean =>
      this.dispatchers.some((each) => each.pacerOf(carrier).deliveredBytes > 0);
    if (this.added.some(hasCarried)) this.adder?.noteNoGain();
    for (const carrier of this.added) carrier.abandon();
  }

  noteLag(milliseconds: number): void {
    this.lagMilliseconds = Math.min(MAX_LAG_MILLISECONDS, Math.max(milliseconds, 0.9 * this.lagMilliseconds));
  }

  dropStalled(): void {
    const patience = Math.max(STALL.milliseconds, STALL.roundTrips * this.roundTripMilliseconds);
    const now = performance.now();
    for (const carrier of this.added) {
      const busy = this.dispatchers
        .map((each) => each.pacerOf(carrier))
        .filter(({ inFlightBytes }) => inFlightBytes > 0);
      if (busy.length === 0 || busy.some(({ activeAt }) => now - activeAt < patience)) continue;
      this.log('closing an added connection that has gone silent');
      carrier.abandon({ isSilent: true });
    }
  }

  close(): void {
    clearTimeout(this.lingerTimer);
    this.logins.abort();
    this.tidy();
  }

  private tidy(): void {
    for (const carrier of this.added) carrier.abandon();
    // Turn compression off again: a shell's secrets must not share a compressor with data that an attacker
    // may choose. The timer is unref'd, so that it does not delay a command's exit.
    if (!this.isCompressed) return;
    const stopCompressing = (): void => {
      if (this.transfers.size === 0) this.setCompression(false);
    };
    setTimeout(stopCompressing, 100).unref();
  }

  private remove(carrier: Carrier): void {
    if (this.carriers.includes(carrier)) this.carriers.splice(this.carriers.indexOf(carrier), 1);
  }

  private async stopSteering(signal: AbortSignal): Promise<void> {
    const { logins, steering } = this;
    this.steering = undefined;
    this.logins = new Canceller();
    this.sampler.forget();
    this.lingerTimer = setTimeout(() => this.tidy(), LINGER_MILLISECONDS).unref();
    // The transfer is over, so an abort or a failed login here only ends the wait.
    const late = sleep(LAST_LOGINS_MILLISECONDS, logins.signal).catch(ignore);
    await abortable(Promise.race([steering?.stop(), late]), signal).catch(ignore);
    logins.abort();
  }
}
