// The start of one of sshdeck's own commands: what the session prints until it has shown that it is sh.
import { type Deferred, deferred } from '../base/async';
import { ignore } from '../base/errors';
import type { Channel } from './channels/channel';

export const START_SECONDS = 30;
const MAX_NOISE_BYTES = 64 * 1024;
const MAX_ERROR_LENGTH = 2000;
/** It takes a whole line, so a forced command that prints our command line does not print this. */
const MARK = /\nsshdeck: starting\r?\n/;

/** Any login shell must pass `line` on unchanged, so it may hold no single quote, backslash or exclamation mark. */
export const markedCommand = (line: string): string => `sh -c 'echo; echo sshdeck: starting; ${line}'`;

export const withoutMark = (output: Buffer): Buffer =>
  Buffer.from(output.toString('latin1').replace(/sshdeck: starting\r?\n/, ''), 'latin1');

/** `closed` is from this side, and so says nothing about the server. */
export type StartOutcome = 'is sh' | 'ended' | 'late' | 'closed';

export class CommandStart {
  /** Rejects if the link is lost first. */
  readonly outcome: Promise<StartOutcome>;
  /** Resolves at the first output that is not the mark: a login script's, or a forced command's. */
  readonly printed: Promise<void>;
  hasPrinted = false;
  isSh = false;
  /** The user typed at it before that, so it may be a gate that asks a question before it runs any command. */
  wasAnswered = false;
  /** It has been told that no input will come, so it is of no further use. */
  hasLostInput = false;
  private readonly settling: Deferred<StartOutcome> = deferred();
  private readonly printing = deferred();
  /** With a character for each byte. */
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
    this.outcome.catch(ignore);
    channel.on('readable', this.onReadable).on('data', this.onOutput);
    channel.stderr.on('data', this.onErrors);
    channel.once('close', () => this.onClosed());
    if (channel.closed) this.onClosed();
  }

  /** All that it has printed so far. */
  get noise(): Buffer {
    return Buffer.from(this.output + this.errors, 'latin1');
  }

  /** Such as "This service allows sftp connections only." */
  get lastWords(): string {
    return this.noise.toString().trim().split('\n').at(-1)?.trim().slice(0, 200) ?? '';
  }

  /** A forced sftp-server is as silent as a slow login script. Unlike that, it ends when its input does. */
  endInputIfSilentFor(milliseconds: number): void {
    const timer = setTimeout(() => {
      this.hasLostInput = !this.hasPrinted;
      if (this.hasLostInput) this.channel.end();
    }, milliseconds).unref();
    this.outcome.catch(ignore).finally(() => clearTimeout(timer));
  }

  /** Leaves the pace to another reader, and goes on looking for the mark in what that takes. */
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
