// Watches the start of one of sshdeck's own commands for a marker line, which proves that sh is running our
// command and not something that the server forced in its place.
import { type Deferred, deferred } from '../base/async';
import { ignore } from '../base/errors';
import type { Channel } from './channels/channel';

export const START_SECONDS = 30;
const MAX_NOISE_BYTES = 64 * 1024;
const MAX_ERROR_LENGTH = 2000;
/** The marker must be a whole line, so that a forced command which echoes our command line does not match. */
const MARK = /\nsshdeck: starting\r?\n/;

/**
 * Wraps `line` so that it prints the marker first. `line` must contain no single quote, backslash or
 * exclamation mark, since some login shells would alter those.
 */
export const markedCommand = (line: string): string => `sh -c 'echo; echo sshdeck: starting; ${line}'`;

export const withoutMark = (output: Buffer): Buffer =>
  Buffer.from(output.toString('latin1').replace(/sshdeck: starting\r?\n/, ''), 'latin1');

/**
 * `is sh`: the marker arrived. `ended`: the session ended without it. `late`: timeout. `closed`: we closed
 * the channel, which says nothing about the server.
 */
export type StartOutcome = 'is sh' | 'ended' | 'late' | 'closed';

export class CommandStart {
  /** Rejects if the connection is lost first. */
  readonly outcome: Promise<StartOutcome>;
  /**
   * Resolves at the first output other than the marker, which comes from a login script or a forced command.
   */
  readonly printed: Promise<void>;
  hasPrinted = false;
  isSh = false;
  /**
   * The user typed into the session before the marker came. The server may then have been waiting for that
   * input, so the marker does not prove that it runs commands unattended.
   */
  wasAnswered = false;
  /** We have sent EOF on the session's stdin, so it can no longer be given a script. */
  hasLostInput = false;
  private readonly settling: Deferred<StartOutcome> = deferred();
  private readonly printing = deferred();
  /** Decoded as Latin-1, so that each byte is one character. */
  private output = '';
  private errors = '';

  constructor(readonly channel: Channel) {
    const timer = setTimeout(() => this.settling.resolve('late'), START_SECONDS * 1000).unref();
    this.printed = this.printing.promise;
    this.outcome = this.settling.promise.finally(() => {
      clearTimeout(timer);
      channel.off('readable', this.onReadable).off('data', this.onOutput);
      channel.stderr.off('data', this.onErrors);
    });
    // Only prevents an unhandled rejection. Whoever awaits `outcome` still gets the error.
    this.outcome.catch(ignore);
    channel.on('readable', this.onReadable).on('data', this.onOutput);
    channel.stderr.on('data', this.onErrors);
    channel.once('close', () => this.onClosed());
    if (channel.closed) this.onClosed();
  }

  /** What the session has printed so far: stdout, then stderr. */
  get noise(): Buffer {
    return Buffer.from(this.output + this.errors, 'latin1');
  }

  /** The last line printed, for error messages. An example is "This service allows sftp connections only." */
  get lastMessage(): string {
    return this.noise.toString().trim().split('\n').at(-1)?.trim().slice(0, 200) ?? '';
  }

  /**
   * Sends EOF if the session prints nothing for this long. A forced sftp-server and a slow login script are
   * both silent, but only the sftp-server exits at EOF.
   */
  endInputIfSilentFor(milliseconds: number): void {
    const timer = setTimeout(() => {
      this.hasLostInput = !this.hasPrinted;
      if (this.hasLostInput) this.channel.end();
    }, milliseconds).unref();
    this.outcome.catch(ignore).finally(() => clearTimeout(timer));
  }

  /**
   * Stops pulling data from the channel, so that another reader controls the flow. This object still looks
   * for the marker in the data that the other reader pulls.
   */
  share(): void {
    this.channel.off('readable', this.onReadable);
  }

  private readonly onReadable = (): void => {
    while (!this.isSh && this.channel.read() !== null);
  };

  private readonly onOutput = (chunk: Buffer): void => {
    this.output = this.output.slice(-MAX_NOISE_BYTES) + chunk.toString('latin1');
    const found = MARK.exec(this.output);
    if (!found) {
      if (this.output.trim()) this.notePrinting();
      return;
    }
    this.isSh = true;
    this.channel.off('data', this.onOutput);
    const rest = this.output.slice(found.index + found[0].length);
    if (rest) this.channel.unshift(Buffer.from(rest, 'latin1'));
    this.settling.resolve('is sh');
  };

  private readonly onErrors = (chunk: Buffer): void => {
    this.errors = (this.errors + chunk.toString('latin1')).slice(-MAX_ERROR_LENGTH);
    this.notePrinting();
  };

  private notePrinting(): void {
    this.hasPrinted = true;
    this.printing.resolve();
  }

  private onClosed(): void {
    const { channel, settling } = this;
    channel.exit.then(() => settling.resolve(channel.readableEnded ? 'ended' : 'closed'), settling.reject);
  }
}
