/** What came of asking a helper. One that is slow or has died is not a server that has none. */
export type Answer<T> =
  | { state: 'done'; value: T }
  /** This server cannot do it, and asking again would not help. */
  | { state: 'unavailable' }
  /** It may have done none, some or all of it. */
  | { state: 'failed'; cause: Error };

export const UNAVAILABLE: Answer<never> = { state: 'unavailable' };

export const done = <T>(value: T): Answer<T> => ({ state: 'done', value });
export const failed = (cause: Error): Answer<never> => ({ state: 'failed', cause });

/** For work that can be done in another way too, so that it does not matter why there is no value. */
export const ifDone = <T>(answer: Answer<T> | undefined): T | undefined =>
  answer?.state === 'done' ? answer.value : undefined;
