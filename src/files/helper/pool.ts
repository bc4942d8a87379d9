import { abortable, Canceller, onAbort, sleep } from '../../base/async';
import { Failure, ignore, LinkError, toError } from '../../base/errors';
import { NotTried, RefusedError, SessionsFull } from '../../ssh/errors';
import { type Answer, done, failed, UNAVAILABLE } from './answer';
import {
  type HelperReply,
  type HelperRequest,
  HelperSession,
  NoShell,
  type Scripts,
  type StartCommand,
} from './session';

/** How long work that SFTP could also do waits for a helper to start. */
const PATIENCE_MILLISECONDS = 3000;
/** How long work that only a helper can do waits for one to start. */
const START_SECONDS = 30;
/**
 * Idle timeouts. The first session is kept longer, for a watch's next sync. The others are closed soon, to
 * free their channels for shells.
 */
const IDLE_MILLISECONDS = { first: 60_000, others: 2000 };
/** After this many failures in a row, no helper is started for `REST_MILLISECONDS`. */
const MAX_FAILURES = 3;
const REST_MILLISECONDS = 300_000;
/** When even the least busy session has more bytes of work than this, another is started. */
const FULL_LOAD_BYTES = 1024 * 1024;

export interface PoolOptions {
  start: StartCommand;
  scripts: Scripts;
  /** Whether another session may be started, given the current `count`. */
  mayAdd(count: number): boolean;
}

/**
 * `helpful` work has a fallback. `essential` work has none, and so is worth a longer wait, and a second
 * login.
 */
export type Need = 'helpful' | 'essential';

interface Member {
  session: HelperSession;
  /** The bytes of work in the session's unanswered requests. */
  load: number;
  idleTimer?: NodeJS.Timeout;
}

/** The sessions of one machine's helper. They start on demand, and end when idle. */
export class SessionPool {
  private members: Member[] = [];
  private first: { started: Promise<Answer<HelperSession>>; patienceEndsAt: number } | undefined;
  private othersStarting = 0;
  private isFull = false;
  private hasWorked = false;
  private failures = 0;
  /**
   * After a failure or `close`: the answer to return without trying to start a helper, and when that expires.
   */
  private cachedAnswer: { answer: Answer<never>; until: number } | undefined;
  private readonly closing = new Canceller();

  constructor(private readonly options: PoolOptions) {}

  /** How many SSH channels the pool holds, counting sessions that are still starting. */
  get size(): number {
    return this.open.length + this.othersStarting + (this.first ? 1 : 0);
  }

  get isRunning(): boolean {
    return this.open.length > 0;
  }

  get isUnavailable(): boolean {
    return this.cachedAnswer?.answer.state === 'unavailable';
  }

  /** Returns a running session, after starting one if there is none. */
  async session(need: Need, signal?: AbortSignal): Promise<Answer<HelperSession>> {
    const [member] = this.open;
    if (member) return done(member.session);
    if (this.cachedAnswer && Date.now() < this.cachedAnswer.until) return this.cachedAnswer.answer;
    if (this.isFull && need === 'helpful') return UNAVAILABLE;
    const wasStarting = this.first !== undefined;
    this.first ??= { started: this.startFirst(need), patienceEndsAt: Date.now() + PATIENCE_MILLISECONDS };
    const { started, patienceEndsAt } = this.first;
    if (need === 'essential') {
      const answer = await abortable(started, signal);
      // If a start was already in progress, it may have been for `helpful` work, which gives up when the
      // connection has no free channel. `essential` work may log in a second time, so try again.
      return wasStarting && answer.state === 'unavailable' ? this.session(need, signal) : answer;
    }
    const over = new Canceller();
    const late = sleep(patienceEndsAt - Date.now(), over.signal).then(() =>
      failed(new Failure('the helper is slow to start')),
    );
    return abortable(Promise.race([started, late]), signal).finally(() => over.abort());
  }

  /** Starts more sessions in the background, up to `count` or as many as are allowed. */
  grow(count: number): void {
    while (this.size > 0 && this.size < count && !this.isFull && this.options.mayAdd(this.size)) {
      this.othersStarting++;
      this.start(true)
        .catch(() => {
          this.isFull = true;
        })
        .finally(() => this.othersStarting--);
    }
  }

  /** Sends the request to the least busy running session. Aborting the signal closes that session. */
  async ask(request: HelperRequest, load: number, signal?: AbortSignal): Promise<Answer<HelperReply>> {
    signal?.throwIfAborted();
    const [member] = this.open.toSorted((a, b) => a.load - b.load);
    if (!member) return failed(new Failure('the helper ended'));
    if (member.load > FULL_LOAD_BYTES && this.othersStarting === 0) this.grow(this.size + 1);
    const stopListening = onAbort(signal, () => member.session.close());
    member.load += load;
    try {
      const reply = await member.session.ask(request);
      this.failures = 0;
      return done(reply);
    } catch (error) {
      signal?.throwIfAborted();
      if (error instanceof LinkError) throw error;
      // When a session ends, all its requests fail. Count that as one failure.
      if (this.members.includes(member)) this.noteFailure(failed(toError(error)));
      this.members = this.members.filter((other) => other !== member);
      return failed(toError(error));
    } finally {
      stopListening();
      member.load -= load;
      this.quitWhenIdle(member);
    }
  }

  close(): void {
    this.cachedAnswer = {
      answer: failed(new Failure('the helper was closed')),
      until: Number.POSITIVE_INFINITY,
    };
    this.closing.abort();
    for (const { session, idleTimer } of this.members) {
      clearTimeout(idleTimer);
      session.close();
    }
  }

  private get open(): Member[] {
    return this.members.filter(({ session }) => session.isOpen);
  }

  private async startFirst(need: Need): Promise<Answer<HelperSession>> {
    try {
      return done(await this.start(need === 'helpful'));
    } catch (error) {
      return this.answerForFailedStart(toError(error), need);
    } finally {
      this.first = undefined;
    }
  }

  private answerForFailedStart(error: Error, need: Need): Answer<never> {
    if (error instanceof LinkError) {
      // Some servers disconnect on any command. So count a lost connection as a failure unless a helper has
      // worked before, or every reconnection would start a helper and be dropped again.
      if (!this.hasWorked) this.noteFailure(UNAVAILABLE);
      throw error;
    }
    const isOnlyForEssential = error instanceof SessionsFull || error instanceof NotTried;
    this.isFull ||= isOnlyForEssential;
    if (isOnlyForEssential && need === 'helpful') return UNAVAILABLE;
    const runsNone = !this.hasWorked && (error instanceof NoShell || error instanceof RefusedError);
    const answer = runsNone ? UNAVAILABLE : failed(error);
    this.noteFailure(answer, runsNone || error instanceof SlowStart);
    return answer;
  }

  private noteFailure(answer: Answer<never>, isFinal = false): void {
    this.failures++;
    if (!this.closing.signal.aborted && (isFinal || this.failures >= MAX_FAILURES))
      this.cachedAnswer = { answer, until: Date.now() + REST_MILLISECONDS };
  }

  private async start(isOptional: boolean): Promise<HelperSession> {
    const { start, scripts } = this.options;
    const stop = new Canceller();
    const stopListening = onAbort(this.closing.signal, (cause) => stop.abort(cause));
    const timer = setTimeout(() => stop.abort(new SlowStart()), START_SECONDS * 1000);
    try {
      const session = await HelperSession.start(start, scripts, stop.signal, isOptional);
      const member = { session, load: 0 };
      // A failed greeting means that the session closed, which its requests report.
      session.greeting.catch(ignore);
      this.hasWorked = true;
      this.members = [...this.open, member];
      this.quitWhenIdle(member);
      return session;
    } finally {
      clearTimeout(timer);
      stopListening();
    }
  }

  private quitWhenIdle(member: Member): void {
    const { session } = member;
    const milliseconds = IDLE_MILLISECONDS[member === this.open[0] ? 'first' : 'others'];
    clearTimeout(member.idleTimer);
    const quitIfIdle = (): void => {
      if (session.isIdle) session.quit();
    };
    member.idleTimer = setTimeout(quitIfIdle, milliseconds).unref();
  }
}

class SlowStart extends Failure {
  constructor() {
    super(`the server's shell did not answer in ${START_SECONDS} s`);
  }
}
