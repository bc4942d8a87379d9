// Runs one task, such as a command or an upload, on many hosts, a limited number at a time.
import { abortable, Canceller, mapLimited, onAbort, Semaphore } from '../base/async';
import { Failure, reason } from '../base/errors';
import { Observable } from '../base/observable';
import { NO_STATUS } from '../ssh/channels/channel';
import type { Connection } from '../ssh/connection';
import { type Destination, formatDestination } from '../ssh/destination';
import type { Pool } from '../ssh/pool';

export const DEFAULT_FANOUT = 32;
export const MAX_FANOUT = 256;
/**
 * A host that takes longer than this to log in gives up its concurrency slot to the next host, and keeps
 * trying in the background.
 */
const SLOW_LOGIN_MILLISECONDS = 2000;
/** How many slow logins may be pending for each concurrency slot before further hosts have to wait. */
const SLOW_LOGINS_PER_TURN = 4;
/** How long a stopped task may take to clean up. It is limited because the host may be frozen. */
const STOPPING_MILLISECONDS = 2000;
const TICK_MILLISECONDS = 100;

export interface HostRun {
  readonly host: string;
  /** A `silent` host has stopped answering while its task was running. */
  state: 'waiting' | 'connecting' | 'slow to connect' | 'running' | 'silent' | 'ended';
  /** The exit status, or 255 as in ssh if it is not known. */
  status: number;
  stdout: Buffer[];
  stderr: Buffer[];
  /** Why the task did not run, or why its outcome is incomplete. */
  error?: string;
}

/** What a task is given on one host. */
export interface HostContext {
  destination: Destination;
  connection: Connection;
  run: HostRun;
  signal: AbortSignal;
  /** Reports that the host has stopped or resumed answering. A silent host gives up its concurrency slot. */
  setSilent(isSilent: boolean): void;
  changed(): void;
}

export interface Task {
  /** For messages, such as "the command". */
  name: string;
  /** Resolves to the host's exit status. */
  runOn(context: HostContext): Promise<number>;
}

export interface FanOutLimits {
  fanout?: number;
  /** The timeout for each host, counted from when it gets a concurrency slot. */
  timeoutSeconds?: number;
  /**
   * Whether the user is being prompted. The timeout is paused meanwhile: if it ended the prompt, the user
   * could type the rest of a password into their shell.
   */
  isAsking?(): boolean;
}

class TimedOut extends Failure {}

export const hasFailed = ({ status, error }: HostRun): boolean => status !== 0 || error !== undefined;

export function addError(run: HostRun, error: string): void {
  if (!run.error?.includes(error)) run.error = run.error ? `${run.error}; ${error}` : error;
}

class Deadline {
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly limits: FanOutLimits,
    private readonly stop: Canceller,
  ) {}

  start(): void {
    const { timeoutSeconds: seconds, isAsking } = this.limits;
    if (seconds === undefined) return;
    let left = seconds * 1000;
    let last = performance.now();
    const tick = (): void => {
      const now = performance.now();
      if (!isAsking?.()) left -= now - last;
      last = now;
      if (left <= 0) this.stop.abort(new TimedOut(`timed out after ${seconds} s`));
    };
    this.timer = setInterval(tick, TICK_MILLISECONDS).unref();
  }

  clear(): void {
    clearInterval(this.timer);
  }
}

export class FanOut extends Observable {
  readonly runs: HostRun[];
  private readonly turns: Semaphore;

  constructor(
    private readonly pool: Pool,
    private readonly destinations: Destination[],
    private readonly task: Task,
    private readonly limits: FanOutLimits = {},
  ) {
    super();
    this.turns = new Semaphore(limits.fanout ?? DEFAULT_FANOUT);
    this.runs = destinations.map((destination) => ({
      host: formatDestination(destination),
      state: 'waiting',
      status: NO_STATUS,
      stdout: [],
      stderr: [],
    }));
  }

  /** Never rejects, even when aborted. Each host's outcome is in `runs`. */
  async run(signal: AbortSignal): Promise<void> {
    const { name } = this.task;
    const atOnce = Math.max(DEFAULT_FANOUT, this.turns.capacity) * SLOW_LOGINS_PER_TURN;
    await mapLimited([...this.runs.entries()], atOnce, async ([index, run]) => {
      const stop = new Canceller();
      const stopListening = onAbort(signal, (cause) => stop.abort(cause));
      try {
        run.status = await this.runOn(this.destinations[index] as Destination, run, stop);
      } catch (error) {
        const hasBegun = run.state === 'running' || run.state === 'silent';
        const when = hasBegun ? `while ${name} was running` : `before ${name} was run`;
        const cause = stop.signal.reason instanceof TimedOut ? reason(stop.signal.reason) : 'stopped';
        addError(run, stop.signal.aborted ? `${cause} ${when}` : reason(error));
      }
      stopListening();
      this.enter(run, 'ended');
    });
  }

  private async runOn(destination: Destination, run: HostRun, stop: Canceller): Promise<number> {
    const { turns } = this;
    const { signal } = stop;
    const deadline = new Deadline(this.limits, stop);
    await turns.acquire();
    let hasTurn = true;
    const giveWay = (): void => {
      if (hasTurn) turns.release();
      hasTurn = false;
    };
    const link = this.pool.hold(destination, { lingers: false });
    const timer = setTimeout(() => {
      giveWay();
      this.enter(run, 'slow to connect');
    }, SLOW_LOGIN_MILLISECONDS);
    try {
      this.enter(run, 'connecting');
      deadline.start();
      const connection = await link.connection(signal).finally(() => clearTimeout(timer));
      if (!hasTurn) {
        deadline.clear();
        await turns.acquire();
        hasTurn = true;
        deadline.start();
      }
      signal.throwIfAborted();
      this.enter(run, 'running');
      const running = this.task.runOn({
        destination,
        connection,
        run,
        signal,
        changed: () => this.changed(),
        setSilent: (isSilent) => {
          giveWay();
          if (run.state !== 'ended') this.enter(run, isSilent ? 'silent' : 'running');
        },
      });
      return await abortable(running, abortedLater(signal));
    } finally {
      deadline.clear();
      link.release();
      giveWay();
    }
  }

  private enter(run: HostRun, state: HostRun['state']): void {
    run.state = state;
    this.changed();
  }
}

function abortedLater(signal: AbortSignal): AbortSignal {
  const later = new Canceller();
  onAbort(signal, (cause) => setTimeout(() => later.abort(cause), STOPPING_MILLISECONDS).unref());
  return later.signal;
}
