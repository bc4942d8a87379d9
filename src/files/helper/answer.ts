/**
 * The result of a request to a helper. 'failed' (the helper timed out or died) is distinct from 'unavailable'
 * (no helper can do this work).
 */
export type Answer<T> =
  | { state: 'done'; value: T }
  /** This server cannot do it, and asking again would not help. */
  | { state: 'unavailable' }
  /** The helper may have done none, some or all of the work. */
  | { state: 'failed'; cause: Error };

export const UNAVAILABLE: Answer<never> = { state: 'unavailable' };

export const done = <T>(value: T): Answer<T> => ({ state: 'done', value });
export const failed = (cause: Error): Answer<never> => ({ state: 'failed', cause });

/**
 * The value, or undefined if there is none. For work that has a fallback, so that the reason does not matter.
 */
export const ifDone = <T>(answer: Answer<T> | undefined): T | undefined =>
  answer?.state === 'done' ? answer.value : undefined;
