import type { Duplex } from 'node:stream';
import { abortable, Canceller } from '../../base/async';
import { isOnDrive } from '../../base/byte-path';
import { systemClock } from '../../base/clock';
import { Failure, ignore, LinkError, reason } from '../../base/errors';
import { SftpClient } from '../../sftp/client';
import { NoSftpError } from '../../sftp/session';
import type { ExitStatus } from '../../ssh/channels/channel';
import { RefusedError, SessionsFull } from '../../ssh/errors';

/** With the first channel, this leaves 2 of OpenSSH's default 10 sessions for shells. */
export const MAX_EXTRA_LANES = 7;
/**
 * With a shorter round trip, no extra lanes are opened. One channel's window is then enough, and each further
 * channel would only cost the server a process.
 */
const LONG_LINK_MILLISECONDS = 3;
const FULL_LOAD_BYTES = 1024 * 1024;
const IDLE_MILLISECONDS = 2000;

/** One SFTP channel. */
export interface Lane {
  client: SftpClient;
  /** Bytes written and not yet confirmed. */
  load: number;
  /** How many files are open on this channel. */
  users: number;
}

/**
 * Opens a channel to an SFTP server. An `isOptional` channel only adds speed, so it is not worth a second
 * login.
 */
export type OpenStream = (
  signal: AbortSignal,
  isOptional: boolean,
) => Promise<Duplex & { exit?: Promise<ExitStatus> }>;

/**
 * The SFTP channels ("lanes") on one connection. sshd lets each channel send only 2 MiB per round trip, so an
 * upload with high latency needs several. The extra lanes are closed when idle.
 */
export class Lanes {
  /** The server's initial working directory. It is requested again after each reconnection. */
  home: Promise<Buffer> = Promise.resolve(Buffer.from('.'));
  /** Whether the server runs Windows. Valid once `home` has resolved. */
  isOnWindows = false;
  /** The longest that the main lane has taken to complete SFTP's handshake. */
  startMilliseconds = 0;
  /** How many channels the helper holds. They count against the allowance for extra lanes. */
  lent = (): number => 0;
  /** Opens the shell-based substitute for SFTP, on a host that has none. Undefined if that is not allowed. */
  openShellFallback: ((signal: AbortSignal) => Promise<Duplex>) | undefined;
  private first: Lane | undefined;
  private starting: Promise<Lane> | undefined;
  private extras: Lane[] = [];
  private opening = 0;
  private cancelIdleTimer: (() => void) | undefined;
  private readonly closing = new Canceller();

  constructor(
    private readonly label: string,
    private readonly openStream: OpenStream,
    private allowed: number,
    private readonly clock = systemClock,
    private readonly startClient = SftpClient.start,
  ) {}

  get roundTripMilliseconds(): number {
    return this.first?.client.session.roundTripMilliseconds ?? 0;
  }

  get hasRealFiles(): boolean {
    return this.first?.client.hasRealFiles ?? false;
  }

  /** How many more channels may be opened. */
  get spare(): number {
    return (
      this.allowed -
      this.extras.filter(({ client }) => client.session.isOpen).length -
      this.opening -
      this.lent()
    );
  }

  /** The main lane if it is open now, and otherwise undefined. */
  get ready(): Lane | undefined {
    return this.first?.client.session.isOpen ? this.first : undefined;
  }

  /** The lane for everything but bulk writes. It is opened again if it has died. */
  async main(signal?: AbortSignal): Promise<Lane> {
    if (this.ready) return this.ready;
    this.starting ??= this.startMain().finally(() => {
      this.starting = undefined;
    });
    return abortable(this.starting, signal);
  }

  /**
   * The lanes available for writing. If `busy` has a full load, more are opened in the background for later
   * writes.
   */
  all(busy: Lane): Lane[] {
    this.extras = this.extras.filter(({ client }) => client.session.isOpen);
    if (busy.load > FULL_LOAD_BYTES) void this.openExtraLanes(busy);
    return [this.first ?? busy, ...this.extras];
  }

  /** The lane with the fewest open files, for a file that is about to be written. */
  leastUsed(main: Lane): Lane {
    return this.all(main).reduce((best, next) => (next.users < best.users ? next : best));
  }

  /** Call this when a file on the lane has been closed. */
  leave(lane: Lane): void {
    lane.users--;
    if (lane.users === 0 && this.extras.length > 0) this.closeExtrasLater();
  }

  close(): void {
    this.closing.abort();
    this.cancelIdleTimer?.();
    for (const lane of [this.first, ...this.extras]) lane?.client.session.close();
  }

  private async startLane(isOptional = true): Promise<Lane> {
    const stream = await this.openStream(this.closing.signal, isOptional);
    const openedAt = performance.now();
    const client = await this.startClient(stream).catch(async (error: unknown) => {
      if (error instanceof LinkError || error instanceof RefusedError) throw error;
      const failed = (why: string): string => `start SFTP on ${this.label}: ${why}`;
      if (!(error instanceof NoSftpError)) throw new Failure(failed(reason(error)));
      // If sftp-server is missing, the exit status is not 0. Status 0 suggests a forced command, so throw a
      // plain `Failure`: a `NoSftpError` would start the shell fallback, and run that command again.
      if ((await stream.exit)?.code === 0) throw new Failure(failed('the server ran something else instead'));
      throw new NoSftpError(failed(reason(error)));
    });
    if (!isOptional) this.startMilliseconds = Math.max(this.startMilliseconds, performance.now() - openedAt);
    return { client, load: 0, users: 0 };
  }

  /**
   * Falls back to the shell if `cause` shows that the host has no SFTP. If that fails too, `cause` is the
   * error thrown.
   */
  private async startShellFallback(cause: unknown): Promise<Lane> {
    const isMissing =
      cause instanceof NoSftpError || (cause instanceof RefusedError && !(cause instanceof SessionsFull));
    if (!isMissing || !this.openShellFallback) throw cause;
    const stream = await this.openShellFallback(this.closing.signal).catch((error: unknown) => {
      throw error instanceof LinkError && this.first ? error : cause;
    });
    this.allowed = 0;
    return { client: await this.startClient(stream), load: 0, users: 0 };
  }

  private async startMain(): Promise<Lane> {
    const lane = await this.startLane(false).catch((error: unknown) => this.startShellFallback(error));
    // If the server's answer is malformed, the safe default limits stay.
    lane.client.limitsKnown = lane.client.learnLimits().catch(ignore);
    const earlier = this.home;
    this.home = lane.client.startingFolder().then((folder) => {
      if (folder) this.isOnWindows = isOnDrive(folder);
      return folder ?? earlier;
    });
    this.first = lane;
    if (this.closing.signal.aborted) this.close();
    return lane;
  }

  async openExtraLanes({ client }: Lane): Promise<void> {
    const wanted = this.spare;
    if (this.opening > 0 || wanted <= 0 || client.session.roundTripMilliseconds < LONG_LINK_MILLISECONDS)
      return;
    this.opening = wanted;
    // Extra lanes are optional. One that fails to open is taken as the server's limit, below.
    const results = await Promise.all(Array.from({ length: wanted }, () => this.startLane().catch(ignore)));
    const opened = results.filter((lane) => lane !== undefined);
    if (opened.length < wanted && client.session.isOpen) {
      // The server's limit has been reached. One channel is closed again, so that a shell can still open.
      opened.pop()?.client.session.close();
      this.allowed = this.extras.length + opened.length + this.lent();
    }
    for (const lane of opened) lane.client.limits = client.limits;
    this.extras.push(...opened);
    this.opening = 0;
    this.closeExtrasLater();
  }

  private closeExtrasLater(): void {
    this.cancelIdleTimer?.();
    if (this.closing.signal.aborted) {
      this.close();
      return;
    }
    this.cancelIdleTimer = this.clock.after(IDLE_MILLISECONDS, () => {
      for (const lane of this.extras) if (lane.users === 0) lane.client.session.close();
    });
  }
}
