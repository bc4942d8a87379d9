import { Canceller, deferred } from '../../base/async';
import type { TerminalSize } from '../../ssh/channels/channel';
import type { DialogBody, DialogModel } from '../model';
import type { InputEvent } from '../screen/events';
import type { Size } from '../screen/geometry';
import type { Hint } from '../widgets/line';
import type { KeyGuard } from './key-guard';

/** The cells that a border and a blank take on both sides together. */
const BORDER = 4;

/** A box over the deck that takes every key until it closes. Escape closes it with no result. */
export abstract class Dialog<T> {
  /** Set by the deck, for changes that do not come from a key. */
  redraw: () => void = () => undefined;
  /** Present on a dialog whose answer cannot be taken back. */
  guard: KeyGuard | undefined;
  /** Present while it waits for what it has set going. Resolves to whether that has closed it. */
  working: Promise<boolean> | undefined;
  /** For its rows. They need not fill the height. */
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

  /** The deck calls this as it opens the dialog, and when the window changes. */
  fit({ columns, rows }: TerminalSize): void {
    // A margin of one column would show only the edge of what is behind it.
    const width = this.wantedColumns > columns - 4 ? columns : this.wantedColumns;
    this.room = { width: Math.max(1, width - BORDER), height: rows - BORDER };
  }

  get result(): Promise<T | undefined> {
    return this.outcome.promise;
  }

  get isOpen(): boolean {
    return !this.closing.aborted;
  }

  /** For work that is of no use once the dialog has gone. */
  get closing(): AbortSignal {
    return this.closer.signal;
  }

  /** Escape. True if that only backed out of something within the dialog. */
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

/** How far an event scrolls or moves, if it does. Letters count only where nothing is being typed. */
export function stepOf(event: InputEvent, page: number, withLetters: boolean): number | undefined {
  if (event.type === 'mouse') return event.action === 'up' ? -3 : event.action === 'down' ? 3 : undefined;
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
