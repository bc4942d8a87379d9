import { printableLines } from '../../base/text';
import type { TerminalSize } from '../../ssh/channels/channel';
import type { InputEvent } from '../screen/input';
import { clamp } from '../widgets/cursor';
import { type Line, paragraph } from '../widgets/line';
import { Dialog, stepOf } from './dialog';
import { KeyGuard } from './key-guard';

const READING_KEYS = ['q', 'j', 'k', 'g', 'G', 'space'];

export interface Choice<T> {
  key: string;
  /** For the border. Without one, the sheet's own text explains the key. */
  word?: string;
  value: T;
}

export interface SheetOptions<T> {
  choices?: Choice<T>[];
  /** What Escape does, where that is not to cancel. */
  escape?: string;
  width?: number;
  /** Start at the end, as for a log. */
  atEnd?: boolean;
  /** An answer destroys something or grants trust, so it must be a reaction to the question. */
  isGuarded?: boolean;
}

/** Text to read, which scrolls, with single-key answers if there is something to decide. */
export class Sheet<T = never> extends Dialog<T> {
  private top: number;
  private allLines: Line[] = [];

  /** Plain strings are wrapped. */
  constructor(
    title: string,
    private readonly content: string[] | ((width: number) => Line[]),
    private readonly options: SheetOptions<T> = {},
  ) {
    super(title, options.width);
    this.top = options.atEnd ? Number.MAX_SAFE_INTEGER : 0;
    const keys = [...(options.choices ?? []).map(({ key }) => key), ...READING_KEYS];
    if (options.isGuarded) this.guard = new KeyGuard(keys);
  }

  override get keys(): [string, string][] {
    const { choices = [] } = this.options;
    const [total, page] = [this.allLines.length, this.room.height];
    const position: [string, string][] =
      total > page ? [['↑↓', `${Math.floor(((this.top + page) / total) * 100)}%`]] : [];
    return [
      ...choices.flatMap(({ key, word }): [string, string][] => (word ? [[key, word]] : [])),
      ...position,
      ['esc', this.options.escape ?? (this.options.choices ? 'cancel' : 'close')],
    ];
  }

  override get lines(): Line[] {
    return this.allLines.slice(this.top, this.top + this.room.height);
  }

  override fit(terminal: TerminalSize): void {
    super.fit(terminal);
    const { content } = this;
    const { width } = this.room;
    const split = (text: string): string[] => (text === '' ? [''] : printableLines(text));
    this.allLines = Array.isArray(content)
      ? content.flatMap(split).flatMap((text) => paragraph(text, width))
      : content(width);
    this.scroll(0);
  }

  override handle(event: InputEvent): void {
    const key = event.type === 'key' ? event.name : '';
    const choice = this.options.choices?.find((candidate) => candidate.key === key);
    if (choice) this.close(choice.value);
    // Enter is never a yes: it may have been typed before the question appeared.
    else if (key === 'q' || (!this.options.choices && (key === 'enter' || key === '?'))) this.close();
    else this.scroll(stepOf(event, this.room.height, true) ?? 0);
  }

  private scroll(by: number): void {
    this.top = clamp(this.top + by, 0, this.allLines.length - this.room.height);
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
