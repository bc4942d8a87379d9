import type { ConnectAttempt } from './connection';

/**
 * GSSAPI comes after keys. Debian's stock config turns it on, and it should force a switch to the system's
 * ssh only once keys have failed.
 */
const DEFAULT_ORDER = 'publickey,gssapi-with-mic,keyboard-interactive,password';

/**
 * The authentication methods, in the order to try them. Keyboard-interactive may succeed without a prompt, so
 * it is tried even with nobody to ask. In that case it goes last, because a prompt would end the login.
 */
export function methodOrder({ host, prompter }: Pick<ConnectAttempt, 'host' | 'prompter'>): string[] {
  const methods = (host.options.preferredAuthentications ?? DEFAULT_ORDER).split(',');
  const isLast = (method: string): number =>
    Number(!prompter.interactive && method === 'keyboard-interactive');
  return methods.sort((a, b) => isLast(a) - isLast(b));
}

/** An agent that takes longer than this to sign may be waiting for a touch or a click. */
export const QUICK_SIGNATURE_MILLISECONDS = 200;
/** A server or a proxy that takes longer than this may be waiting for someone's phone or browser. */
export const QUICK_ANSWER_MILLISECONDS = 2000;
