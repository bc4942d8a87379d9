import type { InputEvent } from '../screen/events';
import { hints, type Line, type Row, styled } from './line';
import { TextField } from './text-field';

export type FilterModel = Readonly<Pick<Filter, 'text' | 'isTyping' | 'row'>>;

/** What `/` starts: text that narrows a list as it is typed. Enter keeps it, and Escape drops it. */
export class Filter {
  isTyping = false;
  private readonly field = new TextField();

  constructor(
    private readonly onChange: () => void,
    private readonly onAccept?: () => void,
  ) {}

  get text(): string {
    return this.field.value;
  }

  start(): void {
    this.isTyping = true;
  }

  /** False if there was nothing to clear. */
  clear(): boolean {
    const had = this.isTyping || this.text !== '';
    this.isTyping = false;
    this.field.value = '';
    if (had) this.onChange();
    return had;
  }

  /** Keys that are not for typing, such as the arrows up and down, are left for the list. */
  handle(event: InputEvent): boolean {
    if (!this.isTyping) return false;
    const key = event.type === 'key' ? event.name : '';
    if (key === 'esc' || key === 'ctrl+c') return this.clear();
    if (key === 'enter') {
      this.isTyping = false;
      this.onAccept?.();
      return true;
    }
    const before = this.text;
    const handled = this.field.handle(event);
    if (this.text !== before) this.onChange();
    return handled;
  }

  footer(): Line | undefined {
    return this.isTyping
      ? [
          'Type to filter.   ',
          ...hints([
            ['enter', 'keep'],
            ['esc', 'clear'],
          ]),
        ]
      : undefined;
  }

  /** Empty while there is no filter. */
  get row(): Row {
    return this.isTyping || this.text ? [styled('title', '/'), ...this.field.row(this.isTyping)] : [];
  }
}
