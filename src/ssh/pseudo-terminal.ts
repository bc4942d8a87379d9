// A terminal for a program that insists on one, where the real one is not to be had.
import { closeSync, constants, openSync } from 'node:fs';
import type { Duplex } from 'node:stream';
import { ignore } from '../base/errors';
import { shellQuote } from '../base/text';
import { canUse } from '../system/abilities';
import type { TerminalSize } from './channels/channel';

/** What node-pty's `open` gives. Its types leave that function out. */
interface Pty {
  master: Duplex;
  slave: Duplex;
  fd: number;
  ptsName: string;
  on(event: 'error', listener: () => void): void;
}

export class PseudoTerminal {
  /** Keeps the terminal from hanging up while the program does not have it open. */
  private held: number | undefined;

  private constructor(private readonly pty: Pty) {
    this.held = openSync(pty.ptsName, constants.O_RDWR | constants.O_NOCTTY);
    // It would read the answers itself.
    pty.slave.destroy();
    pty.on('error', ignore);
  }

  /** Gives undefined without the optional package that makes terminals. */
  static async open(
    { columns, rows }: TerminalSize = { columns: 80, rows: 24 },
  ): Promise<PseudoTerminal | undefined> {
    if (!canUse('relaying questions')) return undefined;
    const library = (await import('@lydell/node-pty').catch(ignore)) as
      | { open?(size: { cols: number; rows: number }): Pty }
      | undefined;
    return library?.open && new PseudoTerminal(library.open({ cols: columns, rows }));
  }

  get master(): Duplex {
    return this.pty.master;
  }

  /** The master's descriptor, which never blocks. Undefined once it is closed. */
  get descriptor(): number | undefined {
    return this.held === undefined || this.master.destroyed ? undefined : this.pty.fd;
  }

  /** As a word for sh. The first terminal that the head of a new session opens becomes its /dev/tty. */
  get quotedPath(): string {
    return shellQuote(this.pty.ptsName);
  }

  close(): void {
    this.master.destroy();
    if (this.held !== undefined) closeSync(this.held);
    this.held = undefined;
  }
}
