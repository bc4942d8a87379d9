import { errorCode, Failure, reason } from '../base/errors';

/** A failure that concerns one file, so a job can go on with the others. */
export class FileError extends Failure {
  readonly code: string | undefined;

  constructor(
    operation: string,
    readonly where: string,
    cause: unknown,
    advice?: string,
  ) {
    super(`${operation} ${where}: ${reason(cause)}${advice ? `; ${advice}` : ''}`, { cause });
    this.code = errorCode(cause);
  }
}
