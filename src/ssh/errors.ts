import { Failure, LinkError } from '../base/errors';

/** No server was reached at all, so none can have minded the try. */
export class UnreachableError extends LinkError {}

/** The server's identity was not accepted. Nothing may retry or work round this. */
export class HostKeyError extends Failure {}

/** The server accepted none of the ways to log in. */
export class LoginError extends Failure {}

/** The link is fine, but the server said no to a shell, a subsystem or a forward. */
export class RefusedError extends Failure {}

/** ssh2 lacks something that this host calls for. The message says what. */
export class NeedsOpenSsh extends Failure {}

/** The same, for a reason that will hold next time too. */
export class AlwaysNeedsOpenSsh extends NeedsOpenSsh {}

/** The server has allowed sessions on this login, and allows no more. */
export class SessionsFull extends RefusedError {}

/** A session ended without having run the command that it was given. */
export class IgnoresCommands extends RefusedError {}

/** A session went on for long without showing that it had run its command. It may be a menu, or a login script that hangs. */
export class NoShellAnswered extends Failure {}

/** A command that was not needed was left out, since the host is remembered to ignore commands. */
export class NotTried extends RefusedError {}

/** The same error with something in front. Several callers may share the original, and its class says whether to retry. */
export function prefixed(prefix: string, error: Error): Error {
  const copy: Error = Object.create(Object.getPrototypeOf(error), Object.getOwnPropertyDescriptors(error));
  return Object.assign(copy, { message: `${prefix}: ${error.message}` });
}

export const MAX_JUMPS = 16;

export class JumpLoop extends Failure {
  constructor() {
    super(`there are more than ${MAX_JUMPS} jumps; ProxyJump may go in a circle`);
  }
}
