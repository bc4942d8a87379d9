import { errorCode, Failure, reason } from '../base/errors';

/** Something is wrong with one file. Others may be fine. */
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
