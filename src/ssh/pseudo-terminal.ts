// A pty for a program that insists on a terminal, when it cannot be given the real one.
import { closeSync, constants, openSync } from 'node:fs';
import type { Duplex } from 'node:stream';
import { ignore } from '../base/errors';
import { shellQuote } from '../base/text';
import { canUse } from '../system/abilities';
import type { TerminalSize } from './channels/channel';

/** What node-pty's `open` returns. The package's types omit that function. */
interface Pty {
  master: Duplex;
  slave: Duplex;
  fd: number;
  ptsName: string;
  on(event: 'error', listener: () => void): void;
}

export class PseudoTerminal {
  /**
   * Our own descriptor for the slave side. It keeps the pty from hanging up while the program does not have
   * it open.
   */
  private held: number | undefined;

  private constructor(private readonly pty: Pty) {
    this.held = openSync(pty.ptsName, constants.O_RDWR | constants.O_NOCTTY);
    // node-pty's stream on the slave side would consume the input that is meant for the program.
    pty.slave.destroy();
    pty.on('error', ignore);
  }

  /** Resolves to undefined if this system has no ptys, or the optional node-pty package is missing. */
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

  /** The master's non-blocking file descriptor. Undefined once the pty is closed. */
  get descriptor(): number | undefined {
    return this.held === undefined || this.master.destroyed ? undefined : this.pty.fd;
  }

  /** The slave's path, quoted for sh. The first terminal that a session leader opens becomes its /dev/tty. */
  get quotedPath(): string {
    return shellQuote(this.pty.ptsName);
  }

  close(): void {
    this.master.destroy();
    if (this.held !== undefined) closeSync(this.held);
    this.held = undefined;
  }
}
