import { abortable, Canceller } from '../../../base/async';
import { Cancelled, reason } from '../../../base/errors';
import { formatSize, plural } from '../../../base/format';
import type { TerminalSize } from '../../../ssh/channels/channel';
import { Dialog, stepOf } from '../../dialogs/dialog';
import type { DialogBody } from '../../model';
import type { InputEvent } from '../../screen/events';
import {
  dim,
  filling,
  type Hint,
  plainText,
  type Row,
  type StyledText,
  sliceLine,
  styled,
} from '../../widgets/line';
import { TextField } from '../../widgets/text-field';
import type { Pager } from './pager';
import { NUMBER_COLUMNS, ReadingState, type SearchDirection, type StepControl } from './reading';

const FOLLOW_MILLISECONDS = 400;
const PROGRESS_MILLISECONDS = 200;
/** The most steps that may be queued. Beyond it, keys that are held down on a slow server are dropped. */
const MAX_WAITING = 200;
const END = Number.MAX_SAFE_INTEGER;

export interface ViewerOptions {
  follows?: boolean;
  /** Open at the first line that contains this text. */
  sought?: string;
  /** Why only part of the file is shown. */
  caveat?: string;
}

function highlighted(line: StyledText, sought: string): StyledText {
  if (sought === '') return line;
  const pattern = new RegExp(
    sought.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'),
    /[A-Z]/.test(sought) ? 'g' : 'gi',
  );
  const parts: StyledText = [];
  let from = 0;
  for (const { 0: text, index } of plainText(line).matchAll(pattern)) {
    parts.push(...sliceLine(line, from, index), styled('selected', text));
    from = index + text.length;
  }
  return [...parts, ...sliceLine(line, from)];
}

/** The file viewer: shows a file of any size as text or hex, and can search, filter and follow it. */
export class Viewer extends Dialog<never> {
  private readonly reading: ReadingState;
  private queue: Promise<void> = Promise.resolve();
  private waiting = 0;
  private remark: { text: string; isError?: boolean } | undefined;
  private typing: { key: string; field: TextField } | undefined;
  private direction: SearchDirection = 'forward';
  private sought: string;
  private isFollowing: boolean;
  /** The horizontal scroll in characters, while lines are not wrapped. */
  private left = 0;
  /**
   * The step in progress. Escape cancels it if it `isLong`: a search, a filter, or any step that has shown
   * progress.
   */
  private step: { canceller: Canceller; isLong: boolean } | undefined;
  private followTimer: NodeJS.Timeout | undefined;

  constructor(
    title: string,
    pager: Pager,
    private readonly options: ViewerOptions,
  ) {
    super(title, END);
    this.reading = new ReadingState(pager);
    this.isFollowing = options.follows ?? false;
    this.sought = options.sought ?? '';
  }

  override get keys(): Hint[] {
    const { typing, reading } = this;
    if (typing)
      return [
        ['enter', typing.key === '&' ? 'filter' : 'search'],
        ['esc', 'cancel'],
      ];
    const idleEscape = reading.filter ? 'show all' : 'close';
    const wide: Hint[] = [['g G', 'start, end'], ...(reading.isWrapped ? [] : [['←→', 'sideways'] as const])];
    return [
      this.sought ? ['/ n N', 'search'] : ['/ ?', 'search'],
      ['&', 'filter'],
      ['F', this.isFollowing ? 'stop' : 'follow'],
      ['w', 'wrap'],
      ['#', 'numbers'],
      ['x', 'hex'],
      ...(this.room.width >= 110 ? wide : []),
      ['esc', this.step?.isLong ? 'stop' : idleEscape],
    ];
  }

  override get body(): DialogBody {
    const { pager, numbers, filter, isWrapped, isNumbered } = this.reading;
    const left = isWrapped ? 0 : this.left;
    const rows = pager.rows.map(
      ({ line }, index): Row => [
        dim(isNumbered ? `${numbers?.[index] ?? ''} `.padStart(NUMBER_COLUMNS) : ''),
        ...sliceLine(
          highlighted(line, this.sought || (filter?.text ?? '')),
          left,
          left + 4 * pager.room.width,
        ),
      ],
    );
    const isEmpty = rows.length === 0 && pager.stats.size === 0;
    const empty = [[dim(filter ? 'No line matches.' : 'The file is empty.')]];
    return {
      rows: isEmpty ? empty : rows.slice(0, pager.room.height),
      height: pager.room.height,
      foot: [this.status],
    };
  }

  override fit(terminal: TerminalSize): void {
    const isFirst = this.followTimer === undefined;
    super.fit(terminal);
    this.followTimer ??= setInterval(() => {
      if (this.isFollowing && this.waiting === 0) this.follow();
    }, FOLLOW_MILLISECONDS);
    this.reading.resize({ width: this.room.width, height: Math.max(1, this.room.height - 1) });
    this.enqueue(() => (this.isFollowing ? this.pager.goToEnd() : this.pager.goTo(this.pager.top)));
    if (isFirst) this.search('forward', true);
  }

  override back(): boolean {
    const { typing, step, reading } = this;
    if (typing) this.typing = undefined;
    else if (step?.isLong) step.canceller.abort();
    else if (reading.filter) this.filter('');
    else return false;
    return true;
  }

  override close(): void {
    clearInterval(this.followTimer);
    this.step?.canceller.abort();
    super.close();
  }

  override handle(event: InputEvent): void {
    const { reading, typing } = this;
    const key = event.type === 'key' ? event.name : '';
    if (typing) {
      if (key === 'enter') this.submit(typing.key, typing.field.value);
      else typing.field.handle(event);
      return;
    }
    const { height, width } = this.pager.room;
    const step = stepOf(event, height, true) ?? (key === 'b' ? -height : undefined);
    const opposite = this.direction === 'forward' ? 'backward' : 'forward';
    this.remark = undefined;
    if (step !== undefined) this.move(step);
    else if (key === 'q' || key === 'enter') this.close();
    else if (key === 'x') this.relayOut(() => reading.switchFormat());
    else if (key === 'w') this.relayOut(() => reading.toggleWrapping());
    else if (key === '#') this.relayOut(() => reading.setNumbered(!reading.isNumbered));
    else if (key === 'left' || key === 'h') this.pan(-(width >> 1));
    else if (key === 'right' || key === 'l') this.pan(width >> 1);
    else if (key === 'n' || key === 'N') this.search(key === 'n' ? this.direction : opposite, false);
    else if (key === 'F' || key === 'f') this.toggleFollowing();
    else if (['/', '?', '&'].includes(key)) this.typing = { key, field: new TextField() };
  }

  private get pager(): Pager {
    return this.reading.pager;
  }

  private get status(): Row {
    const { typing, remark, isFollowing, options } = this;
    const { filter } = this.reading;
    const { bottom, stats } = this.pager;
    if (typing) return [styled('title', typing.key), ...typing.field.row()];
    const position = bottom >= stats.size ? 'end' : `${Math.floor((100 * bottom) / stats.size)}%`;
    const total = filter
      ? `${filter.lines.isFull ? 'the first ' : ''}${plural(filter.lines.count, 'line')}`
      : formatSize(stats.size);
    return [
      filling([styled(remark?.isError ? 'bad' : 'warn', remark?.text ?? options.caveat ?? '')]),
      styled('marked', filter ? ` &${filter.text.slice(0, 20)} ` : ''),
      styled('good', isFollowing ? ' following ' : ''),
      dim(` ${position} of ${total}`),
    ];
  }

  private submit(key: string, text: string): void {
    this.typing = undefined;
    if (key === '&') {
      this.filter(text);
      return;
    }
    this.direction = key === '/' ? 'forward' : 'backward';
    this.sought = text || this.sought;
    this.search(this.direction, text !== '');
  }

  private filter(text: string): void {
    const { reading } = this;
    if (text === '') this.relayOut(() => reading.dropFilter());
    else if (this.pager.format.isText)
      this.relayOut((control) => reading.setFilter(text, control), 'Filtering');
    else this.remark = { text: 'Only text has lines to filter.' };
  }

  private pan(by: number): void {
    const left = Math.max(0, this.left + by);
    const reaches = this.pager.rows.some(({ line }) => plainText(line).length > left);
    if (!this.reading.isWrapped && (reaches || by < 0)) this.left = left;
  }

  private move(step: number): void {
    if (this.step?.isLong) this.step.canceller.abort();
    this.isFollowing &&= step > 0;
    this.enqueue(async (control) => {
      if (step === END) await this.reading.refresh(control);
      if (step === END) await this.pager.goToEnd();
      else if (step === -END) await this.pager.goTo(0);
      else await this.pager.scroll(step);
    });
  }

  private toggleFollowing(): void {
    this.isFollowing = !this.isFollowing;
    if (this.isFollowing) this.move(END);
  }

  private follow(): void {
    this.enqueue(async (control) => {
      const change = await this.reading.refresh(control);
      if (change === 'same' && !this.remark?.isError) return 'unchanged';
      if (change === 'replaced') this.remark = { text: 'The file was emptied or replaced.' };
      else if (this.remark?.isError) this.remark = undefined;
      return this.isFollowing ? this.pager.goToEnd() : undefined;
    });
  }

  private search(direction: SearchDirection, isNew: boolean): void {
    const { sought, reading } = this;
    if (sought === '' || this.step?.isLong) return;
    this.isFollowing = false;
    this.enqueue(async (control) => {
      const isFound = await abortable(reading.search(sought, direction, isNew, control), control.signal);
      if (!isFound) this.remark = { text: `No match ${direction === 'forward' ? 'below' : 'above'}.` };
    }, 'Searching');
  }

  /** Queues a change to how the file is shown. */
  private relayOut(change: (control: StepControl) => Promise<void>, doing?: string): void {
    this.enqueue(async (control) => {
      await change(control);
      if (this.isFollowing) await this.pager.goToEnd();
    }, doing);
  }

  private enqueue(work: (control: StepControl) => Promise<unknown>, doing = 'Reading'): void {
    if (this.waiting >= MAX_WAITING) return;
    this.waiting++;
    this.queue = this.queue.then(async () => {
      const outcome = this.isOpen ? await this.runStep(work, doing) : undefined;
      if (outcome !== 'unchanged' && this.reading.isNumbered) await this.number();
      this.waiting--;
      if (outcome !== 'unchanged') this.redraw();
    });
  }

  /**
   * If counting is cancelled or fails, line numbers are turned off, since every further step would start
   * counting again.
   */
  private async number(): Promise<void> {
    const { reading } = this;
    reading.numbers = undefined;
    await this.runStep((control) => reading.number(control), 'Counting lines');
    if (!reading.numbers && this.isOpen) await this.runStep(() => reading.setNumbered(false), 'Reading');
  }

  private async runStep(work: (control: StepControl) => Promise<unknown>, doing: string): Promise<unknown> {
    const step = { canceller: new Canceller(), isLong: doing === 'Searching' || doing === 'Filtering' };
    let progress: Viewer['remark'];
    let reached = 0;
    const timer = setInterval(() => {
      if (reached === 0) return;
      step.isLong = true;
      progress = { text: `${doing} at ${formatSize(reached)}…` };
      this.remark = progress;
      this.redraw();
    }, PROGRESS_MILLISECONDS);
    const onProgress = (offset: number): void => {
      reached = offset;
    };
    this.step = step;
    try {
      return await work({ signal: step.canceller.signal, onProgress });
    } catch (error) {
      if (error instanceof Cancelled) this.isFollowing = false;
      else this.remark = { text: reason(error), isError: true };
      return undefined;
    } finally {
      clearInterval(timer);
      this.step = undefined;
      if (this.remark === progress) this.remark = undefined;
    }
  }
}
