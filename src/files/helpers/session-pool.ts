import { abortable, Canceller, onAbort, sleep } from '../../base/async';
import { ignore, LinkError } from '../../base/errors';
import type { StartShell } from './helpers';
import { type HelperRequest, HelperSession } from './session';

/** Some servers accept any command, and then neither run it nor end it. Work waits this long, and then goes by SFTP. */
const PATIENCE_MILLISECONDS = 3000;
const IDLE_MILLISECONDS = 2000;
/** A helper that has failed is not tried again for this long. Some servers hang up on each try. */
const REST_MILLISECONDS = 300_000;
const FULL_LOAD_BYTES = 1024 * 1024;

export interface PoolOptions {
  start: StartShell;
  script: string;
  /** Whether this many sessions may be open at once. */
  mayHave(count: number): boolean;
  /** Looks at what a new session says of itself. It is called as the session starts. */
  accepts(greeting: Promise<string>): Promise<boolean>;
}

/** The sessions of a helper that only adds speed. They are started when needed, and end when idle. */
export class SessionPool {
  private sessions: HelperSession[] = [];
  private readonly starting = new Set<Promise<void>>();
  private firstStart: Promise<unknown> = Promise.resolve();
  private readonly closing = new Canceller();
  private idleTimer: NodeJS.Timeout | undefined;
  private restsUntil = 0;
  private hasWorked = false;

  constructor(private readonly options: PoolOptions) {}

  /** How many channels it holds. */
  get size(): number {
    this.sessions = this.sessions.filter(({ isOpen }) => isOpen);
    return this.sessions.length + this.starting.size;
  }

  /** Starts sessions until there are that many, or as many as are allowed. */
  grow(count: number): void {
    while (this.size < count && Date.now() >= this.restsUntil && this.options.mayHave(this.size + 1)) {
      const started: Promise<void> = this.start().finally(() => this.starting.delete(started));
      if (this.size === 0) {
        const over = new Canceller();
        this.firstStart = Promise.race([started, sleep(PATIENCE_MILLISECONDS, over.signal)]).finally(() =>
          over.abort(),
        );
        this.firstStart.catch(ignore);
      }
      this.starting.add(started);
      started.catch(ignore);
    }
  }

  /** What the helper printed. Undefined if there is no helper, or if it failed. Aborting ends its session. */
  async ask(request: HelperRequest, signal?: AbortSignal): Promise<Buffer | undefined> {
    this.grow(1);
    if (this.sessions.length === 0 && this.starting.size > 0) await abortable(this.firstStart, signal);
    const [session] = this.sessions.toSorted((a, b) => a.load - b.load);
    if (!session) return undefined;
    if (session.load > FULL_LOAD_BYTES && this.starting.size === 0) this.grow(this.size + 1);
    const stopListening = onAbort(signal, () => session.close());
    try {
      const { status, output } = await session.ask(request);
      return status === 0 ? output : undefined;
    } catch (error) {
      signal?.throwIfAborted();
      if (error instanceof LinkError) throw error;
      this.restsUntil = Date.now() + REST_MILLISECONDS;
      return undefined;
    } finally {
      stopListening();
      this.closeLater();
    }
  }

  close(): void {
    clearTimeout(this.idleTimer);
    this.restsUntil = Number.POSITIVE_INFINITY;
    this.closing.abort();
  }

  private async start(): Promise<void> {
    const { start, script, accepts } = this.options;
    let session: HelperSession | undefined;
    const greet = async (): Promise<string> => {
      const shell = await start(this.closing.signal, true);
      session = new HelperSession(shell, script);
      shell.once(
        'close',
        onAbort(this.closing.signal, () => session?.close()),
      );
      return (await session.greeting).output.toString();
    };
    const greeting = greet();
    const outcome = await Promise.all([greeting, accepts(greeting)]).catch((error: unknown) => error);
    if (session && Array.isArray(outcome) && outcome[1]) {
      this.hasWorked = true;
      this.sessions.push(session);
      return this.closeLater();
    }
    void greeting.then(() => session?.close(), ignore);
    if (!(this.hasWorked && outcome instanceof LinkError)) this.restsUntil = Date.now() + REST_MILLISECONDS;
    if (outcome instanceof LinkError) throw outcome;
  }

  private closeLater(): void {
    clearTimeout(this.idleTimer);
    this.idleTimer = setTimeout(() => {
      for (const session of this.sessions) if (session.isIdle) session.close();
    }, IDLE_MILLISECONDS).unref();
  }
}
