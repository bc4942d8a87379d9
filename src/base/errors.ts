import { getSystemErrorMap } from 'node:util';
import { printable } from './text';

/** Something went wrong that the user can act on. The message is one line: operation, subject, cause. */
export class Failure extends Error {}

/** The command line itself is wrong. */
export class UsageError extends Failure {}

/** The user cancelled the operation. */
export class Cancelled extends Failure {
  constructor(message = 'cancelled') {
    super(message);
  }
}

/** The connection to the server was lost or could not be made. Unlike other failures, a retry may succeed. */
export class LinkError extends Failure {}

export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

/** The stack trace, if the error is a bug in sshdeck. Undefined for an error that the user can act on. */
export function stackOfBug(error: unknown): string | undefined {
  const isMisuse = /^ERR_(INVALID_ARG_TYPE|OUT_OF_RANGE|BUFFER_OUT_OF_BOUNDS)$/.test(errorCode(error) ?? '');
  if (!(error instanceof Error) || error instanceof Failure) return undefined;
  return isMisuse || errorCode(error) === undefined ? error.stack : undefined;
}

export function toError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown));
}

const PLAINER: Record<string, string> = {
  ENOTFOUND: 'no such host name',
  EAI_AGAIN: 'the name could not be looked up',
  EISDIR: 'is a folder',
  ENOTDIR: 'not a folder',
  ENOTEMPTY: 'the folder is not empty',
};

/** Why something failed, as one printable line, without the code and call that Node adds to system errors. */
export function reason(error: unknown): string {
  if (error instanceof AggregateError && error.errors.length > 0) return reason(error.errors[0]);
  if (error instanceof Error && 'errno' in error && typeof error.errno === 'number') {
    const text = PLAINER[errorCode(error) ?? ''] ?? getSystemErrorMap().get(error.errno)?.[1];
    if (text) return text;
  }
  return printable(
    toError(error)
      .message.trim()
      .replace(/\s*\n\s*/g, ' '),
  );
}

/**
 * Like `reason`, but a raw system error also gets its syscall and path. For errors that no caller has given
 * context.
 */
export function describeError(error: unknown): string {
  const hasPath = error instanceof Error && 'syscall' in error && 'path' in error;
  return hasPath ? `${error.syscall} ${printable(String(error.path))}: ${reason(error)}` : reason(error);
}

/**
 * For `.catch(ignore)`, where a failure changes nothing: clean-up, or an error that is reported elsewhere.
 */
export function ignore(): undefined {
  return undefined;
}

/** Resolves to undefined where the operation fails because its file does not exist. */
export function unlessMissing<T>(operation: Promise<T>): Promise<T | undefined> {
  return operation.catch((error: unknown) => {
    if (errorCode(error) !== 'ENOENT') throw error;
    return undefined;
  });
}

/**
 * Returns what `read` returns, or an empty array if it throws. Callers also use it as a one-line try/catch,
 * by wrapping a single call in `[...]`.
 */
export function emptyOnError<T>(read: () => T[]): T[] {
  try {
    return read();
  } catch {
    return [];
  }
}
