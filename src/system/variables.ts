/** A process's environment. */
export type Variables = Record<string, string | undefined>;
