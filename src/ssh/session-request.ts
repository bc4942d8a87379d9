import type { Program, Terminal } from './channels/channel';

/**
 * What to do when the server's MaxSessions is reached: fail, log in again only if that needs no prompt, or
 * log in again regardless.
 */
export type WhenFull = 'fail' | 'log-in-unasked' | 'log-in';

export interface SessionRequest {
  /** For messages and for -v, such as "start a shell". */
  action: string;
  program: Program;
  terminal?: Terminal;
  mayForwardAgent?: boolean;
  whenFull: WhenFull;
  /**
   * The caller can resume on a new connection, so the channel is failed as soon as this one stops answering.
   */
  canResume?: boolean;
  /**
   * The caller sends the first message, and can save a round trip by sending it before the server confirms
   * that the program started.
   */
  speaksFirst?: boolean;
}
