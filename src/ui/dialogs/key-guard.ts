import { TYPING_PAUSE_MILLISECONDS } from '../keys/lone-key';
import type { InputEvent } from '../screen/events';

/** Keeps a question from being answered by keys that were meant for something else. */
export class KeyGuard {
  /** The serial number of the last event that arrived before the question was on screen. */
  private lastEarly: number | undefined;
  private typingUntil = 0;

  constructor(
    private readonly expected: string[],
    private readonly now: () => number = () => performance.now(),
  ) {}

  get isHidden(): boolean {
    return this.lastEarly === undefined;
  }

  shownAfter(serial: number): void {
    this.lastEarly ??= serial;
  }

  /**
   * Whether an event may reach the dialog. A letter that is not one of the answers means that the user is
   * still typing and has not seen the question. All letters are then ignored until there is a pause.
   */
  admits(event: InputEvent, serial: number): boolean {
    if (this.lastEarly === undefined || serial <= this.lastEarly) return false;
    if (event.type !== 'key' || event.text === undefined) return true;
    const isTyping = this.now() < this.typingUntil || !this.expected.includes(event.name);
    if (isTyping) this.typingUntil = this.now() + TYPING_PAUSE_MILLISECONDS;
    return !isTyping;
  }

  /**
   * Treats the user as still typing, for a question that appears over a shell, perhaps in the middle of a
   * word.
   */
  assumeTyping(lastKeyAt: number): void {
    this.typingUntil = lastKeyAt + TYPING_PAUSE_MILLISECONDS;
  }
}
