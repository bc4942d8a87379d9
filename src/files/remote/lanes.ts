import type { Duplex } from 'node:stream';
import { abortable, Canceller } from '../../base/async';
import { isOnDrive } from '../../base/byte-path';
import { systemClock } from '../../base/clock';
import { Failure, ignore, LinkError, reason } from '../../base/errors';
import { SftpClient } from '../../sftp/client';
import { NoSftpError } from '../../sftp/session';
import type { ExitStatus } from '../../ssh/channels/channel';
import { RefusedError, SessionsFull } from '../../ssh/errors';

/** With the first, that leaves 2 of OpenSSH's usual 10 channels for shells. */
export const MAX_EXTRA_LANES = 7;
/** Below this round trip one channel's window is never the limit, and more channels only cost processes. */
const LONG_LINK_MILLISECONDS = 3;
const FULL_LOAD_BYTES = 1024 * 1024;
const IDLE_MILLISECONDS = 2000;

/** One SFTP channel. */
export interface Lane {
  client: SftpClient;
  /** Bytes written and not yet confirmed. */
  load: number;
  /** Files open on it. */
  users: number;
}

/** A spare one only adds speed, so it is not worth a second login. */
export type OpenStream = (
  signal: AbortSignal,
  isSpare: boolean,
) => Promise<Duplex & { exit?: Promise<ExitStatus> }>;

/**
 * The SFTP channels to one host. A server takes 2 MiB per channel and round trip, so an upload over a
 * long link needs several. The extra ones exist only while they are used.
 */
export class Lanes {
  /** Where the server starts a session. It is asked for at each connection. */
  home: Promise<Buffer> = Promise.resolve(Buffer.from('.'));
  /** Known once `home` is, which is the answer to the first request. */
  isOnWindows = false;
  /** The longest that the server has taken to start a session of its first lane. */
  startMilliseconds = 0;
  /** How many channels helpers hold. They count against the extra ones. */
  lent = (): number => 0;
  /** Gives what takes the place of SFTP on a host that has none. */
  openStandIn: ((signal: AbortSignal) => Promise<Duplex>) | undefined;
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

  get isOrdinary(): boolean {
    return this.first?.client.isOrdinary ?? false;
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

  /** What `main` would give, if there is nothing to wait for. */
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

  /** The lanes that there are for writing. Asking while `busy` is full opens more, for later. */
  all(busy: Lane): Lane[] {
    this.extras = this.extras.filter(({ client }) => client.session.isOpen);
    if (busy.load > FULL_LOAD_BYTES) void this.openExtraLanes(busy);
    return [this.first ?? busy, ...this.extras];
  }

  /** The lane for a file that is opened to be written. */
  leastUsed(main: Lane): Lane {
    return this.all(main).reduce((best, next) => (next.users < best.users ? next : best));
  }

  /** To be called when a file has been closed. */
  leave(lane: Lane): void {
    lane.users--;
    if (lane.users === 0 && this.extras.length > 0) this.closeExtrasLater();
  }

  close(): void {
    this.closing.abort();
    this.cancelIdleTimer?.();
    for (const lane of [this.first, ...this.extras]) lane?.client.session.close();
  }

  private async startLane(isSpare = true): Promise<Lane> {
    const stream = await this.openStream(this.closing.signal, isSpare);
    const openedAt = performance.now();
    const client = await this.startClient(stream).catch(async (error: unknown) => {
      if (error instanceof LinkError || error instanceof RefusedError) throw error;
      const failed = (why: string): string => `start SFTP on ${this.label}: ${why}`;
      if (!(error instanceof NoSftpError)) throw new Failure(failed(reason(error)));
      // A missing server does not succeed. A forced command may, and asking for a shell instead would run it again.
      if ((await stream.exit)?.code === 0) throw new Failure(failed('the server ran something else instead'));
      throw new NoSftpError(failed(reason(error)));
    });
    if (!isSpare) this.startMilliseconds = Math.max(this.startMilliseconds, performance.now() - openedAt);
    return { client, load: 0, users: 0 };
  }

  /** If the shell will not do either, it is the lack of SFTP that is reported. */
  private async startStandIn(cause: unknown): Promise<Lane> {
    const isMissing =
      cause instanceof NoSftpError || (cause instanceof RefusedError && !(cause instanceof SessionsFull));
    const stream = await (isMissing ? this.openStandIn?.(this.closing.signal) : undefined)?.catch(
      (error: unknown) => {
        throw error instanceof LinkError && this.first ? error : cause;
      },
    );
    if (!stream) throw cause;
    this.allowed = 0;
    return { client: await this.startClient(stream), load: 0, users: 0 };
  }

  private async startMain(): Promise<Lane> {
    const lane = await this.startLane(false).catch((error: unknown) => this.startStandIn(error));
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
    const results = await Promise.all(Array.from({ length: wanted }, () => this.startLane().catch(ignore)));
    const opened = results.filter((lane) => lane !== undefined);
    if (opened.length < wanted && client.session.isOpen) {
      // The server's limit has been reached. One channel is given back, so that a shell can still open.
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
    if (this.closing.signal.aborted) return void this.close();
    this.cancelIdleTimer = this.clock.after(IDLE_MILLISECONDS, () => {
      for (const lane of this.extras) if (lane.users === 0) lane.client.session.close();
    });
  }
}
