// Decides, while a transfer runs, whether it is compressed and how many connections it has.
import { monotonicClock } from '../../base/clock';

const TICK_MILLISECONDS = 20;
/**
 * Rates are in bytes a millisecond, which is kB/s. Compression may be turned on below the first of these
 * rates, and off again above the second, since zlib handles only about 25 MB/s at sshd's level.
 */
const SLOW_LINE_RATE = 10_000;
const NEAR_COMPRESSOR_RATE = 15_000;
const FAST_LINE_RATE = 125_000;
const MAX_RATIO = 0.75;
/** Turning compression on or off takes a new key exchange, during which no data moves. */
const REKEY_ROUND_TRIPS = 3;
/**
 * Connections are added only if the round trip is at least this long, and the rate is under half of
 * `FAST_LINE_RATE`. Otherwise the bottleneck is the CPU and not TCP.
 */
const LONG_LINE_MILLISECONDS = 8;
/**
 * Compression is used only if the round trip is at least this long. On a host that is closer, a low rate is
 * due to a slow disk or a busy CPU, and compression would not help.
 */
const LOCAL_MILLISECONDS = 1;
/**
 * The least remaining transfer time that justifies more connections. A login and TCP slow start take about 20
 * round trips.
 */
const WORTH_A_LOGIN = { milliseconds: 3000, roundTrips: 30 };
const TRIAL = { milliseconds: 1000, roundTrips: 12 };
const LEAST_GAIN = 1.15;
const CLEAR_GAIN = 1.5;
/** How long to wait before asking for more connections again. */
const PAUSE_MILLISECONDS = 2000;

/** What `Steering` measures and controls on a `Line`. */
export interface SteeredLine {
  readonly roundTripMilliseconds: number;
  readonly deliveredBytes: number;
  /** Work is waiting to be sent, so the network is the bottleneck. */
  readonly isBacklogged: boolean;
  /**
   * TCP slow start is over on a backlogged first connection, so the measured rate is the network's capacity.
   */
  readonly isSettled: boolean;
  readonly peakRate: number;
  readonly sampleRatio: number;
  readonly mayCompress: boolean;
  readonly isCompressed: boolean;
  readonly connectionCount: number;
  readonly mayAdd: boolean;
  setCompression(isOn: boolean): void;
  /** Resolves once every login has ended, one way or the other. */
  addConnections(): Promise<void>;
  /** Pauses or resumes the added connections. A paused one gets no work, but stays logged in. */
  restAdded(isResting: boolean): void;
  /** Closes the added connections, because they did not raise the rate. */
  dropAdded(): void;
  /** Closes any added connection that has stopped responding. */
  dropStalled(): void;
  /** Reports event-loop lag: how long this process has just been too busy to send anything. */
  noteLag(milliseconds: number): void;
}

/**
 * The stages of testing whether added connections help. After `logging in`, `starting` lets the rate settle,
 * and `trying` measures it with the added connections. Unless they are clearly faster, `resting` pauses them,
 * and `comparing` measures once more without them, since packet loss may have distorted the first figure.
 * `decided` means that they did not help.
 */
type Phase =
  | { name: 'steady'; notBefore: number }
  | { name: 'decided' }
  | { name: 'logging in'; connectionCount: number; span: Span; rateToBeat: number }
  | { name: 'starting' | 'trying' | 'resting' | 'comparing'; until: number; rateToBeat: number };

interface Span {
  startedAt: number;
  deliveredBefore: number;
}

type TrialStep = Extract<Phase, { until: number }>;

export class Steering {
  private phase: Phase = { name: 'steady', notBefore: 0 };
  /** The interval over which the rate is being measured. It restarts whenever a setting is changed. */
  private span = { startedAt: 0, deliveredBefore: 0, backloggedTicks: 0 };
  private earlierRate = 0;
  /** Until this time, the rate is still distorted by the key exchange that switched compression. */
  private switchedUntil = 0;
  private hasLeftCompression = false;
  private logins: Promise<void> | undefined;
  private tickedAt: number;
  private cancelTick: () => void;

  constructor(
    private readonly line: SteeredLine,
    private readonly bytesLeft: () => number,
    private readonly clock = monotonicClock,
  ) {
    this.startSpan();
    this.tickedAt = clock.now();
    this.cancelTick = clock.after(TICK_MILLISECONDS, () => this.tick());
  }

  /**
   * Waits for logins in progress to finish, because sshd penalises an address for a login that is broken off.
   */
  async stop(): Promise<void> {
    this.cancelTick();
    this.line.restAdded(false);
    await this.logins;
  }

  private get rate(): number {
    return this.rateSince(this.span);
  }

  private rateSince({ startedAt, deliveredBefore }: Span): number {
    return (this.line.deliveredBytes - deliveredBefore) / Math.max(1, this.clock.now() - startedAt);
  }

  private longerOf({ milliseconds, roundTrips }: typeof TRIAL): number {
    return Math.max(milliseconds, roundTrips * this.line.roundTripMilliseconds);
  }

  private startSpan(): void {
    const { deliveredBytes } = this.line;
    this.span = {
      startedAt: this.clock.now(),
      deliveredBefore: deliveredBytes,
      backloggedTicks: 0,
    };
  }

  private tick(): void {
    const { line, span, phase } = this;
    this.cancelTick = this.clock.after(TICK_MILLISECONDS, () => this.tick());
    line.dropStalled();
    line.noteLag(this.clock.now() - this.tickedAt - TICK_MILLISECONDS);
    this.tickedAt = this.clock.now();
    if (line.isBacklogged) span.backloggedTicks++;
    if ('until' in phase) {
      if (this.clock.now() >= phase.until) this.endTrialStep(phase);
      return;
    }
    // Decide on compression without waiting for the span to end, since all data goes uncompressed until then.
    if (line.isBacklogged && line.isSettled && this.shouldCompress(line.peakRate)) {
      this.switchCompression();
      return;
    }
    const hasData = line.deliveredBytes > span.deliveredBefore;
    if (
      this.clock.now() - span.startedAt < 2 * Math.max(TICK_MILLISECONDS, line.roundTripMilliseconds) ||
      !hasData
    )
      return;
    const { rate } = this;
    // The network counts as the bottleneck if work was waiting for most of the span. If this process is the
    // bottleneck, its ticks come late, and so too few are counted to pass this test.
    const isLineBound = span.backloggedTicks * TICK_MILLISECONDS >= 0.6 * (this.clock.now() - span.startedAt);
    // Use the better of two spans, since one may have met a lost packet or a busy CPU.
    if (isLineBound && this.earlierRate > 0) this.decide(Math.max(rate, this.earlierRate));
    if (this.span !== span) return;
    if (phase.name === 'logging in' && phase.connectionCount === line.connectionCount)
      phase.rateToBeat = this.rateSince(phase.span);
    this.earlierRate = isLineBound ? rate : 0;
    this.startSpan();
  }

  private decide(rate: number): void {
    const { line, phase } = this;
    if (this.clock.now() < this.switchedUntil) return;
    const millisecondsLeft = this.bytesLeft() / rate;
    if (this.shouldLeaveCompression(rate, millisecondsLeft)) {
      this.switchCompression();
      return;
    }
    // During TCP slow start the rate may still grow, so assume that it could get 16 times as fast, up to
    // `FAST_LINE_RATE`.
    const surelyLeft = line.isSettled
      ? millisecondsLeft
      : Math.max(millisecondsLeft / 16, this.bytesLeft() / FAST_LINE_RATE);
    const isWorthLogins =
      line.roundTripMilliseconds >= LONG_LINE_MILLISECONDS &&
      line.peakRate < FAST_LINE_RATE / 2 &&
      surelyLeft >= this.longerOf(WORTH_A_LOGIN);
    const mayYetCompress = !line.isSettled && line.mayCompress && line.sampleRatio <= MAX_RATIO;
    if (
      phase.name === 'steady' &&
      this.clock.now() >= phase.notBefore &&
      isWorthLogins &&
      !mayYetCompress &&
      line.mayAdd
    )
      this.logins = this.addConnections();
  }

  private shouldCompress(rate: number): boolean {
    const { line } = this;
    if (!line.mayCompress || line.isCompressed || this.clock.now() < this.switchedUntil) return false;
    if (rate >= SLOW_LINE_RATE || line.roundTripMilliseconds < LOCAL_MILLISECONDS) return false;
    const rekeyMilliseconds = REKEY_ROUND_TRIPS * line.roundTripMilliseconds + TICK_MILLISECONDS;
    const { sampleRatio } = line;
    return sampleRatio <= MAX_RATIO && (this.bytesLeft() / rate) * (1 - sampleRatio) > 2 * rekeyMilliseconds;
  }

  /**
   * Whether to turn compression off again, because the rate is now so high that zlib may be the bottleneck,
   * and the network may be faster than it first seemed. This happens at most once, and only if enough of the
   * transfer is left.
   */
  private shouldLeaveCompression(rate: number, millisecondsLeft: number): boolean {
    const mayLeave = this.line.isCompressed && !this.hasLeftCompression;
    return mayLeave && rate > NEAR_COMPRESSOR_RATE && millisecondsLeft > this.longerOf(WORTH_A_LOGIN);
  }

  private switchCompression(): void {
    const { line } = this;
    this.hasLeftCompression ||= line.isCompressed;
    line.setCompression(!line.isCompressed);
    this.switchedUntil = this.clock.now() + this.longerOf(TRIAL);
    this.earlierRate = 0;
    this.startSpan();
  }

  private async addConnections(): Promise<void> {
    const { line, clock } = this;
    const loggingIn: Phase = {
      name: 'logging in',
      connectionCount: line.connectionCount,
      span: this.span,
      rateToBeat: this.earlierRate,
    };
    this.phase = loggingIn;
    await line.addConnections();
    this.phase =
      line.connectionCount > loggingIn.connectionCount
        ? { name: 'starting', until: clock.now() + this.longerOf(TRIAL), rateToBeat: loggingIn.rateToBeat }
        : this.pause();
  }

  /**
   * Waits before asking for connections again. More may be allowed later, if a firewall's rate limit held
   * some back.
   */
  private pause(): Phase {
    return { name: 'steady', notBefore: this.clock.now() + PAUSE_MILLISECONDS };
  }

  private endTrialStep(step: TrialStep): void {
    const { line } = this;
    // If the added connections were lost meanwhile, as happens when the first one is, the trial proves
    // nothing.
    this.phase = line.connectionCount > 1 ? this.phaseAfter(step) : this.pause();
    if (this.phase.name === 'decided') line.dropAdded();
    line.restAdded(this.phase.name === 'resting' || this.phase.name === 'comparing');
    this.earlierRate = 0;
    this.startSpan();
  }

  private phaseAfter({ name, rateToBeat }: TrialStep): Phase {
    const { rate } = this;
    const now = this.clock.now();
    const until = now + this.longerOf(TRIAL);
    switch (name) {
      case 'starting':
        return { name: 'trying', until, rateToBeat };
      case 'trying':
        if (rate >= CLEAR_GAIN * rateToBeat) return this.pause();
        return { name: 'resting', until: now + this.longerOf(TRIAL) / 2, rateToBeat: rate };
      case 'resting':
        return { name: 'comparing', until, rateToBeat };
      case 'comparing':
        return rateToBeat >= LEAST_GAIN * rate ? this.pause() : { name: 'decided' };
    }
  }
}
