import { setMaxListeners } from 'node:events';
import { systemClock } from './clock';
import { Cancelled } from './errors';

export interface Deferred<T> {
  promise: Promise<T>;
  resolve(value: T): void;
  reject(error: unknown): void;
}

export function deferred<T = void>(): Deferred<T> {
  let resolve!: Deferred<T>['resolve'];
  let reject!: Deferred<T>['reject'];
  const promise = new Promise<T>((onValue, onError) => {
    resolve = onValue;
    reject = onError;
  });
  return { promise, resolve, reject };
}

/**
 * An AbortController whose default abort reason is `Cancelled`, and whose signal has no limit on listeners.
 */
export class Canceller extends AbortController {
  constructor() {
    super();
    setMaxListeners(0, this.signal);
  }

  override abort(reason: unknown = new Cancelled()): void {
    super.abort(reason);
  }
}

/**
 * Calls back when the signal is aborted, or at once if it already is. Returns a function that removes the
 * listener.
 */
export function onAbort(signal: AbortSignal | undefined, callback: (reason: unknown) => void): () => void {
  const listener = (): void => callback(signal?.reason);
  if (signal?.aborted) listener();
  else signal?.addEventListener('abort', listener, { once: true });
  return () => signal?.removeEventListener('abort', listener);
}

/** Rejects with the signal's reason when it is aborted. `work` itself is not cancelled. */
export function abortable<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    work.then(resolve, reject).finally(onAbort(signal, reject));
  });
}

export function sleep(milliseconds: number, signal?: AbortSignal, clock = systemClock): Promise<void> {
  const elapsed = deferred();
  return abortable(elapsed.promise, signal).finally(clock.after(milliseconds, elapsed.resolve));
}

/** Blocks the whole process, so use it only for short pauses in code that cannot await. */
export function sleepSync(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}

/** Rejects with `late()` after the timeout. `work` itself is not cancelled. */
export function withTimeout<T>(milliseconds: number, work: Promise<T>, late: () => Error): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(late()), milliseconds);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

const ADMITTED = Promise.resolve();

/** A weighted semaphore, first come first served. A request heavier than the whole capacity runs alone. */
export class Semaphore {
  private used = 0;
  private readonly waiting: { weight: number; admit(): void }[] = [];

  constructor(private limit: number) {}

  get capacity(): number {
    return this.limit;
  }

  set capacity(limit: number) {
    this.limit = limit;
    this.admit();
  }

  get isFree(): boolean {
    return this.used < this.limit;
  }

  acquire(weight = 1): Promise<void> {
    if (this.waiting.length === 0 && this.used + weight <= this.limit) {
      this.used += weight;
      return ADMITTED;
    }
    return new Promise((admit) => {
      this.waiting.push({ weight, admit });
      this.admit();
    });
  }

  release(weight = 1): void {
    this.used -= weight;
    this.admit();
  }

  async run<T>(work: () => Promise<T>, weight = 1): Promise<T> {
    await this.acquire(weight);
    try {
      return await work();
    } finally {
      this.release(weight);
    }
  }

  private admit(): void {
    for (let next = this.waiting[0]; next; next = this.waiting[0]) {
      if (this.used > 0 && this.used + next.weight > this.limit) return;
      this.waiting.shift();
      this.used += next.weight;
      next.admit();
    }
  }
}

/** Tracks concurrent tasks. `finish` waits for all of them, and then throws the first failure, if any. */
export class TaskGroup {
  private readonly running = new Set<Promise<void>>();
  private failure: { error: unknown } | undefined;

  get failed(): boolean {
    return this.failure !== undefined;
  }

  add(task: Promise<unknown>): void {
    const done = (): void => {
      this.running.delete(tracked);
    };
    const tracked: Promise<void> = task.then(done, (error: unknown) => {
      this.failure ??= { error };
      done();
    });
    this.running.add(tracked);
  }

  /** Waits for every task, including any that are added during the wait. */
  async finish(): Promise<void> {
    while (this.running.size > 0) await Promise.all(this.running);
    if (this.failure) throw this.failure.error;
  }
}

/**
 * Like `Promise.all`, except that after a failure it still waits for the rest, so that nothing is left
 * running.
 */
export function allEnded<Work extends readonly unknown[] | []>(
  work: Work,
): Promise<{ -readonly [Index in keyof Work]: Awaited<Work[Index]> }> {
  return Promise.all(work).catch(async (error: unknown) => {
    await Promise.allSettled(work);
    throw error;
  });
}

/**
 * Like `Promise.all` over `map`, with at most `limit` steps running at once. After a failure no more are
 * started.
 */
export async function mapLimited<T, R>(
  items: readonly T[],
  limit: number,
  step: (item: T) => Promise<R>,
): Promise<R[]> {
  const results: R[] = [];
  const workers = new TaskGroup();
  let next = 0;
  const work = async (): Promise<void> => {
    for (let index = next++; index < items.length && !workers.failed; index = next++) {
      results[index] = await step(items[index] as T);
    }
  };
  for (let count = Math.min(limit, items.length); count > 0; count--) workers.add(work());
  await workers.finish();
  return results;
}
