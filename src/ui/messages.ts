import { Cancelled, describeError, stackOfBug } from '../base/errors';
import { printableLines } from '../base/text';
import { timestamp } from '../storage/log-file';

const MAX_MESSAGES = 200;
const NOTE_MILLISECONDS = 6000;
/** A key pressed sooner than this after an error appeared was not a reaction to it. */
const READING_MILLISECONDS = 1500;

/** The deck's messages. A note disappears after a few seconds, and an error stays until it has been read. */
export class Messages {
  note: string | undefined;
  error: { text: string; at: number; earlier: number } | undefined;
  readonly past: string[] = [];
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly changed: () => void) {}

  say(text: string): void {
    this.keep(text);
    this.note = text;
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.dropNote(), NOTE_MILLISECONDS).unref();
    this.changed();
  }

  readonly report = (error: unknown): void => {
    if (error instanceof Cancelled) return;
    const text = describeError(error);
    if (text === this.error?.text) return;
    for (const line of printableLines(stackOfBug(error) ?? text)) this.keep(line);
    this.error = { text, at: Date.now(), earlier: this.error ? this.error.earlier + 1 : 0 };
    this.changed();
  };

  /** Adds a line to the message log without showing it. */
  keep(text: string): void {
    this.past.push(`${timestamp().slice(11)}  ${text}`);
    if (this.past.length > MAX_MESSAGES) this.past.shift();
  }

  dropNote(): void {
    if (this.note === undefined) return;
    this.note = undefined;
    this.changed();
  }

  /** Dismisses the error. Returns false if there was none. */
  dismiss(): boolean {
    const had = this.error !== undefined;
    this.error = undefined;
    return had;
  }

  /**
   * Called when the user starts another action. Dismisses an error that has been shown for long enough to be
   * read.
   */
  movedOn(): void {
    if (this.error && Date.now() - this.error.at > READING_MILLISECONDS) this.dismiss();
  }
}
