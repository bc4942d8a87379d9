import { Failure, LinkError } from '../base/errors';

/** No server was reached, so the attempt cannot have counted against a server's or firewall's limit. */
export class UnreachableError extends LinkError {}

/** The server's host key was not accepted. This must never be retried or worked around. */
export class HostKeyError extends Failure {}

/** The server accepted none of the authentication methods. */
export class LoginError extends Failure {}

/** The connection is fine, but the server refused a shell, a subsystem or a forward. */
export class RefusedError extends Failure {}

/** The host needs a feature that ssh2 lacks. The message names it. */
export class NeedsOpenSsh extends Failure {}

/** A `NeedsOpenSsh` whose reason will hold next time too, and so is cached in `TransportMemory`. */
export class AlwaysNeedsOpenSsh extends NeedsOpenSsh {}

/**
 * The server refused a session after accepting others on this connection, which means that MaxSessions is
 * reached.
 */
export class SessionsFull extends RefusedError {}

/** A session ended without having run the command that it was given. */
export class IgnoresCommands extends RefusedError {}

/**
 * A session neither ended nor showed in time that it had run its command. It may be a menu, or a login script
 * that hangs.
 */
export class NoShellAnswered extends Failure {}

/** An optional command was skipped, because the host is known to ignore commands. */
export class NotTried extends RefusedError {}

/**
 * Copies an error with a prefix on its message. It is a copy because several callers may share the original,
 * and it keeps the class because that decides whether to retry.
 */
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
