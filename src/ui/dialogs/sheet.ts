import { printableLines } from '../../base/text';
import type { TerminalSize } from '../../ssh/channels/channel';
import type { DialogBody } from '../model';
import type { InputEvent } from '../screen/events';
import { clamp } from '../widgets/cursor';
import type { Hint, Row } from '../widgets/line';
import { paragraph } from '../widgets/wrapping';
import { Dialog, stepOf } from './dialog';
import { KeyGuard } from './key-guard';

const READING_KEYS = ['q', 'j', 'k', 'g', 'G', 'space'];

export interface Choice<T> {
  key: string;
  /** The key's label in the dialog's border. Without one, the sheet's own text must explain the key. */
  word?: string;
  value: T;
}

export interface SheetOptions<T> {
  choices?: Choice<T>[];
  /** Keys that do something and leave the question open. */
  extras?: { key: string; word: string; run(): void }[];
  /** The label for Escape, if "cancel" or "close" would be wrong. */
  escape?: string;
  width?: number;
  /** Start at the end, as for a log. */
  atEnd?: boolean;
  /**
   * An answer destroys something or grants trust, so keys typed before the question was seen are ignored. See
   * `KeyGuard`.
   */
  isGuarded?: boolean;
}

/** A dialog of scrollable text, with single-key answers if there is something to decide. */
export class Sheet<T = never> extends Dialog<T> {
  private top: number;
  private allRows: Row[] = [];

  /** Content given as strings is wrapped to the dialog's width. */
  constructor(
    title: string,
    private readonly content: string[] | ((width: number) => Row[]),
    private readonly options: SheetOptions<T> = {},
  ) {
    super(title, options.width);
    this.top = options.atEnd ? Number.MAX_SAFE_INTEGER : 0;
    const keys = [...(options.choices ?? []), ...(options.extras ?? [])].map(({ key }) => key);
    if (options.isGuarded) this.guard = new KeyGuard([...keys, ...READING_KEYS]);
  }

  override get keys(): Hint[] {
    const { choices = [], extras = [] } = this.options;
    const { page } = this;
    const total = this.allRows.length;
    const position: Hint[] =
      total > page ? [['↑↓', `${Math.floor(((this.top + page) / total) * 100)}%`]] : [];
    return [
      ...[...choices, ...extras].flatMap(({ key, word }): Hint[] => (word ? [[key, word]] : [])),
      ...position,
      ['esc', this.options.escape ?? (this.options.choices ? 'cancel' : 'close')],
    ];
  }

  override get body(): DialogBody {
    return { rows: this.allRows.slice(this.top, this.top + this.page), first: this.top };
  }

  override fit(terminal: TerminalSize): void {
    super.fit(terminal);
    this.layOut();
  }

  /** To be called when the content has changed. */
  layOut(): void {
    const { content } = this;
    const { width } = this.room;
    const split = (text: string): string[] => (text === '' ? [''] : printableLines(text));
    this.allRows = Array.isArray(content)
      ? content.flatMap(split).flatMap((text) => paragraph(text, width))
      : content(width);
    this.scroll(0);
  }

  override handle(event: InputEvent): void {
    const key = event.type === 'key' ? event.name : '';
    const choice = this.options.choices?.find((candidate) => candidate.key === key);
    const extra = this.options.extras?.find((candidate) => candidate.key === key);
    if (choice) this.close(choice.value);
    else if (extra) extra.run();
    // Enter is never a yes: it may have been typed before the question appeared.
    else if (key === 'q' || (!this.options.choices && (key === 'enter' || key === '?'))) this.close();
    else this.scroll(stepOf(event, this.page, true) ?? 0);
  }

  protected get page(): number {
    return this.room.height;
  }

  private scroll(by: number): void {
    this.top = clamp(this.top + by, 0, this.allRows.length - this.page);
  }
}

export function confirmation(
  title: string,
  text: string[],
  yes = 'yes',
  { isGuarded = true } = {},
): Sheet<boolean> {
  const choices = [
    { key: 'y', word: yes, value: true },
    { key: 'n', value: false },
  ];
  return new Sheet(title, text, { choices, isGuarded });
}
