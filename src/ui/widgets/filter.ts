import type { InputEvent } from '../screen/events';
import { hints, type Row, type StyledText, styled } from './line';
import { TextField } from './text-field';

export type FilterModel = Readonly<Pick<ListFilter, 'text' | 'isTyping' | 'row'>>;

/**
 * The filter that `/` opens: text that narrows a list as it is typed. Enter keeps it, and Escape clears it.
 */
export class ListFilter {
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

  /** Returns false if there was nothing to clear. */
  clear(): boolean {
    const had = this.isTyping || this.text !== '';
    this.isTyping = false;
    this.field.value = '';
    if (had) this.onChange();
    return had;
  }

  /**
   * Returns false for an event that the filter does not use, such as Up or Down, so that the list gets it.
   */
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

  footer(): StyledText | undefined {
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

  /** The filter as it is drawn. Empty while there is no filter. */
  get row(): Row {
    return this.isTyping || this.text ? [styled('title', '/'), ...this.field.row(this.isTyping)] : [];
  }
}
