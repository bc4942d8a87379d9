// One command on many hosts.
import type { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { mapLimited, onAbort, Semaphore } from '../base/async';
import { ignore, reason } from '../base/errors';
import { Observable } from '../base/observable';
import { NO_STATUS, statusOfExit } from '../ssh/channels/channel';
import type { Connection } from '../ssh/connection';
import { type Destination, formatDestination } from '../ssh/destination';
import type { Pool } from '../ssh/pool';
import type { SharedInput } from './shared-input';

export const DEFAULT_FANOUT = 32;
export const MAX_FANOUT = 256;
export const MAX_OUTPUT_BYTES = 16 * 1024 * 1024;
/** For all the hosts together. */
const MAX_TOTAL_BYTES = 256 * 1024 * 1024;
/** A host that has not let us in by then gives its turn to the next, and goes on trying beside the others. */
const SLOW_LOGIN_MILLISECONDS = 2000;
/** That many logins can be slow, for each turn, before the rest have to wait. */
const SLOW_LOGINS_PER_TURN = 4;

export interface HostRun {
  readonly host: string;
  state: 'waiting' | 'connecting' | 'slow to connect' | 'running' | 'ended';
  /** As ssh's. */
  status: number;
  stdout: Buffer[];
  stderr: Buffer[];
  /** Why the command did not run, or its outcome is not all known. */
  error?: string;
}

export const hasFailed = ({ status, error }: HostRun): boolean => status !== 0 || error !== undefined;

function addError(run: HostRun, error: string): void {
  if (!run.error?.includes(error)) run.error = run.error ? `${run.error}; ${error}` : error;
}

export class FanOut extends Observable {
  readonly runs: HostRun[];
  private readonly turns: Semaphore;
  private totalBytes = 0;

  constructor(
    private readonly pool: Pool,
    private readonly destinations: Destination[],
    private readonly command: string,
    fanout = DEFAULT_FANOUT,
    private readonly input?: SharedInput,
  ) {
    super();
    this.turns = new Semaphore(fanout);
    this.runs = destinations.map((destination) => ({
      ...{ host: formatDestination(destination), state: 'waiting', status: NO_STATUS },
      ...{ stdout: [], stderr: [] },
    }));
  }

  /** It never fails: each host's outcome is in its run, also after the signal. */
  async run(signal: AbortSignal): Promise<void> {
    const atOnce = Math.max(DEFAULT_FANOUT, this.turns.capacity) * SLOW_LOGINS_PER_TURN;
    await mapLimited([...this.runs.entries()], atOnce, async ([index, run]) => {
      try {
        await this.runOn(this.destinations[index] as Destination, run, signal);
      } catch (error) {
        const when = run.state === 'running' ? 'while the command was running' : 'before the command was run';
        addError(run, signal.aborted ? `stopped ${when}` : reason(error));
      }
      this.enter(run, 'ended');
    });
  }

  private async runOn(destination: Destination, run: HostRun, signal: AbortSignal): Promise<void> {
    const { turns } = this;
    await turns.acquire();
    let hasTurn = true;
    const link = this.pool.hold(destination, { lingers: false });
    const timer = setTimeout(() => {
      hasTurn = false;
      turns.release();
      this.enter(run, 'slow to connect');
    }, SLOW_LOGIN_MILLISECONDS);
    try {
      this.enter(run, 'connecting');
      const connection = await link.connection(signal).finally(() => clearTimeout(timer));
      if (!hasTurn) await turns.acquire();
      hasTurn = true;
      signal.throwIfAborted();
      const input = this.input?.open().on('error', ignore);
      await this.execute(connection, run, input, signal).finally(() => input?.destroy());
    } finally {
      link.release();
      if (hasTurn) turns.release();
    }
  }

  private async execute(
    connection: Connection,
    run: HostRun,
    input: Readable | undefined,
    signal: AbortSignal,
  ): Promise<void> {
    this.enter(run, 'running');
    const channel = await connection.exec(this.command);
    channel.window.growWithUse();
    if (input) {
      finished(input).catch((error: Error) => channel.destroy(error));
      input.pipe(channel);
    } else {
      channel.end();
    }
    this.keep(channel, run.stdout, run);
    this.keep(channel.stderr, run.stderr, run);
    const ending = Promise.all([
      channel.exit,
      finished(channel, { writable: false }),
      finished(channel.stderr),
    ]);
    const [exit] = await ending.finally(onAbort(signal, (cause) => channel.destroy(cause as Error)));
    run.status = statusOfExit(exit);
  }

  /** A command that prints too much runs on, since to stop it halfway could do harm. */
  private keep(stream: Readable, chunks: Buffer[], run: HostRun): void {
    let length = 0;
    let excess: string | undefined;
    stream.on('data', (chunk: Buffer) => {
      if (excess) return;
      length += chunk.length;
      if (length > MAX_OUTPUT_BYTES) excess = `it printed over ${MAX_OUTPUT_BYTES / 2 ** 20} MiB`;
      else if (this.totalBytes + chunk.length > MAX_TOTAL_BYTES)
        excess = `the hosts together printed over ${MAX_TOTAL_BYTES / 2 ** 20} MiB`;
      if (excess) return addError(run, `${excess}, and the rest is left out`);
      this.totalBytes += chunk.length;
      chunks.push(Buffer.from(chunk));
    });
  }

  private enter(run: HostRun, state: HostRun['state']): void {
    run.state = state;
    this.changed();
  }
}
