import type { Program, Terminal } from './channels/channel';

/** What to do if the server allows no further session: fail, or log in again with or without asking the user anything. */
export type WhenFull = 'fail' | 'log-in-unasked' | 'log-in';

export interface SessionRequest {
  /** For messages and for -v, such as "start a shell". */
  action: string;
  program: Program;
  terminal?: Terminal;
  mayForwardAgent?: boolean;
  whenFull: WhenFull;
  /** Its owner can carry on over a new link, and so need not wait for a silent one. */
  canResume?: boolean;
  /** Its owner speaks first, and can save a round trip by doing so before the program has started. */
  speaksFirst?: boolean;
}
