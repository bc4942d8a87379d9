import { Failure } from '../base/errors';

/** The server's identity was not accepted. Nothing may retry or work round this. */
export class HostKeyError extends Failure {}

/** The server accepted none of the ways to log in. */
export class LoginError extends Failure {}

/** The link is fine, but the server said no to a shell, a subsystem or a forward. */
export class RefusedError extends Failure {}

/** ssh2 lacks something that this host calls for. The message says what. */
export class NeedsOpenSsh extends Failure {}
