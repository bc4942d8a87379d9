import { Canceller, deferred } from '../../base/async';
import type { TerminalSize } from '../../ssh/channels/channel';
import type { DialogBody, DialogModel } from '../model';
import type { InputEvent } from '../screen/events';
import type { Size } from '../screen/geometry';
import type { Hint } from '../widgets/line';
import type { KeyGuard } from './key-guard';

/** The columns that the border and padding take, on both sides together. */
const BORDER = 4;

/**
 * A modal box over the deck, which takes every key until it closes. Escape closes it with an undefined
 * result.
 */
export abstract class Dialog<T> {
  /** Asks for a redraw after a change that did not come from a key. Set by the deck. */
  redraw: () => void = () => undefined;
  /** Present on a dialog whose answer cannot be undone. */
  guard: KeyGuard | undefined;
  /** Present while a submitted form is waiting for its work. Resolves to whether the dialog then closed. */
  working: Promise<boolean> | undefined;
  /** The space available for the dialog's rows. They need not fill the height. */
  protected room: Size = { width: 0, height: 0 };
  private readonly outcome = deferred<T | undefined>();
  private readonly closer = new Canceller();

  constructor(
    readonly title: string,
    private readonly wantedColumns = 72,
  ) {}

  get model(): DialogModel {
    return { title: this.title, keys: this.keys, width: this.room.width + BORDER, ...this.body };
  }

  /** Called by the deck when the dialog opens, and when the window is resized. */
  fit({ columns, rows }: TerminalSize): void {
    // Take the full width if under two columns would be left on each side. So narrow a margin would show only
    // the borders of what is behind the dialog.
    const width = this.wantedColumns > columns - 4 ? columns : this.wantedColumns;
    this.room = { width: Math.max(1, width - BORDER), height: rows - BORDER };
  }

  get result(): Promise<T | undefined> {
    return this.outcome.promise;
  }

  get isOpen(): boolean {
    return !this.closing.aborted;
  }

  /** Aborted when the dialog closes, to cancel work that only the dialog needs. */
  get closing(): AbortSignal {
    return this.closer.signal;
  }

  /**
   * Handles Escape. Returns true if that only backed out of something inside the dialog, which then stays
   * open.
   */
  back(): boolean {
    return false;
  }

  close(result?: T): void {
    this.closer.abort();
    this.outcome.resolve(result);
  }

  protected abstract get keys(): Hint[];
  protected abstract get body(): DialogBody;
  abstract handle(event: InputEvent): void;
}

/**
 * How many rows an event scrolls or moves by, or undefined if it is not a movement. `withLetters` enables vi
 * keys, for dialogs with no text field.
 */
export function stepOf(event: InputEvent, page: number, withLetters: boolean): number | undefined {
  if (event.type === 'mouse' && event.action === 'up') return -3;
  if (event.type === 'mouse' && event.action === 'down') return 3;
  if (event.type !== 'key') return undefined;
  const far = Number.MAX_SAFE_INTEGER;
  const steps: Record<string, number> = {
    up: -1,
    down: 1,
    pageup: -page,
    pagedown: page,
    'ctrl+p': -1,
    'ctrl+n': 1,
  };
  return (
    steps[event.name] ??
    (withLetters
      ? { k: -1, j: 1, space: page, home: -far, g: -far, end: far, G: far }[event.name]
      : undefined)
  );
}
