import { abortable, Canceller } from '../../../base/async';
import { nameOf } from '../../../base/byte-path';
import { Cancelled, reason } from '../../../base/errors';
import { formatMode } from '../../../base/file-mode';
import { formatSize } from '../../../base/format';
import { printable } from '../../../base/text';
import type { Located } from '../../../files/file-system';
import { searchFile } from '../../../files/search-file';
import type { TerminalSize } from '../../../ssh/channels/channel';
import { Dialog, stepOf } from '../../dialogs/dialog';
import { type DeckServices, Unavailable } from '../../pane';
import type { InputEvent } from '../../screen/input';
import { dim, type Line, spread, styled } from '../../widgets/line';
import { TextField } from '../../widgets/text-field';
import { whileBusy } from '../busy';
import { Pager } from './pager';

const FOLLOW_MILLISECONDS = 400;
const PROGRESS_MILLISECONDS = 200;
/** Keys that are held down while the server is slow are dropped past this. */
const MAX_WAITING = 200;

type Direction = 'forward' | 'backward';

/** A file of any size, as text or hex, to be read, searched and followed. */
class Viewer extends Dialog<never> {
  private turn: Promise<void> = Promise.resolve();
  private waiting = 0;
  private remark: { text: string; isError?: boolean } | undefined;
  private typing: TextField | undefined;
  private direction: Direction = 'forward';
  private sought = '';
  private match: number | undefined;
  private searching: Canceller | undefined;
  private readonly followTimer: NodeJS.Timeout;

  constructor(
    private readonly file: Located,
    private readonly pager: Pager,
    private isFollowing: boolean,
  ) {
    const { fs, path } = file;
    super(
      `${printable(nameOf(path))}  ${formatMode(pager.stats.mode)}${fs.isRoot ? '  as root' : ''}`,
      Number.MAX_SAFE_INTEGER,
    );
    this.followTimer = setInterval(
      () => this.isFollowing && this.waiting === 0 && this.follow(),
      FOLLOW_MILLISECONDS,
    );
  }

  override get keys(): [string, string][] {
    if (this.typing)
      return [
        ['enter', 'search'],
        ['esc', 'cancel'],
      ];
    return [
      ['/ ?', 'search'],
      ...(this.sought ? [['n N', 'next'] as [string, string]] : []),
      ['g G', 'start, end'],
      ['F', this.isFollowing ? 'stop' : 'follow'],
      ['x', 'hex'],
      ['esc', this.searching ? 'stop' : 'close'],
    ];
  }

  override get lines(): Line[] {
    const { rows, room, stats } = this.pager;
    const empty = stats.size === 0 && rows.length === 0 ? [dim('The file is empty.')] : [];
    const lineAt = (_: unknown, row: number): Line => {
      const text = rows[row];
      return text === undefined ? (row === 0 ? empty : []) : this.highlighted(text);
    };
    return [...Array.from({ length: room.height }, lineAt), this.status];
  }

  override fit(terminal: TerminalSize): void {
    super.fit(terminal);
    this.pager.room = { width: this.room.width, height: Math.max(1, this.room.height - 1) };
    this.inTurn(() => (this.isFollowing ? this.pager.goToEnd() : this.pager.goTo(this.pager.top)));
  }

  override back(): boolean {
    const wasBusy = this.typing !== undefined || this.searching !== undefined;
    this.typing = undefined;
    this.searching?.abort();
    return wasBusy;
  }

  override close(): void {
    clearInterval(this.followTimer);
    this.searching?.abort();
    super.close();
  }

  override handle(event: InputEvent): void {
    const key = event.type === 'key' ? event.name : '';
    if (this.typing) return void this.type(this.typing, event, key);
    const step =
      stepOf(event, this.pager.room.height, true) ?? (key === 'b' ? -this.pager.room.height : undefined);
    const opposite = this.direction === 'forward' ? 'backward' : 'forward';
    this.remark = undefined;
    if (step !== undefined) this.move(step);
    else if (key === 'q' || key === 'enter') this.close();
    else if (key === 'x') this.inTurn(() => this.pager.switchFormat());
    else if (key === 'n' || key === 'N') this.search(key === 'n' ? this.direction : opposite);
    else if (key === 'F' || key === 'f') this.toggleFollowing();
    else if (key === '/' || key === '?') {
      this.direction = key === '/' ? 'forward' : 'backward';
      this.typing = new TextField();
    }
  }

  private get status(): Line {
    const { typing, remark, room, isFollowing } = this;
    const { bottom, stats } = this.pager;
    if (typing)
      return [styled('title', this.direction === 'forward' ? '/' : '?'), ...typing.line(room.width - 1)];
    const place = bottom >= stats.size ? 'end' : `${Math.floor((100 * bottom) / stats.size)}%`;
    return spread(
      remark ? [styled(remark.isError ? 'bad' : 'warn', remark.text)] : [],
      [styled('good', isFollowing ? ' following ' : ''), dim(` ${place} of ${formatSize(stats.size)}`)],
      room.width,
    );
  }

  private highlighted(row: string): Line {
    if (this.sought === '') return [row];
    const pattern = new RegExp(
      `(${this.sought.replace(/[^\w\s]/g, (sign) => (sign > '~' ? sign : `\\${sign}`))})`,
      /[A-Z]/.test(this.sought) ? '' : 'i',
    );
    return row.split(pattern).map((text, index) => (index % 2 ? styled('selected', text) : text));
  }

  private type(field: TextField, event: InputEvent, key: string): void {
    if (key !== 'enter') return void field.handle(event);
    this.typing = undefined;
    if (field.value !== '') [this.sought, this.match] = [field.value, undefined];
    this.search(this.direction);
  }

  private move(step: number): void {
    const { pager } = this;
    this.searching?.abort();
    this.isFollowing &&= step > 0;
    if (step === Number.MAX_SAFE_INTEGER) this.inTurn(() => pager.refresh().then(() => pager.goToEnd()));
    else this.inTurn(() => (step === -Number.MAX_SAFE_INTEGER ? pager.goTo(0) : pager.scroll(step)));
  }

  private toggleFollowing(): void {
    this.isFollowing = !this.isFollowing;
    if (this.isFollowing) this.move(Number.MAX_SAFE_INTEGER);
  }

  private follow(): void {
    this.inTurn(async () => {
      const change = await this.pager.refresh();
      if (change === 'same' && !this.remark?.isError) return 'unchanged';
      if (change === 'shorter') this.remark = { text: 'The file was emptied or replaced.' };
      else if (this.remark?.isError) this.remark = undefined;
      return this.isFollowing ? this.pager.goToEnd() : undefined;
    });
  }

  private search(direction: Direction): void {
    const { pager, sought } = this;
    if (sought === '' || this.searching) return;
    this.isFollowing = false;
    this.inTurn(async () => {
      const { match = -1 } = this;
      const isShown = match >= pager.top && match < pager.bottom;
      const [after, before] = isShown ? [match + 1, match] : [pager.top, pager.bottom];
      const searching = new Canceller();
      const timer = setInterval(() => this.redraw(), PROGRESS_MILLISECONDS);
      const onProgress = (offset: number): void => {
        if (this.searching === searching) this.remark = { text: `Searching at ${formatSize(offset)}…` };
      };
      const how = {
        from: direction === 'forward' ? after : before,
        direction,
        signal: searching.signal,
        onProgress,
      };
      this.searching = searching;
      const found = await abortable(
        searchFile(this.file, pager.format.needle(sought), how),
        searching.signal,
      ).finally(() => {
        clearInterval(timer);
        [this.searching, this.remark] = [undefined, undefined];
      });
      if (found === undefined)
        this.remark = { text: `No match ${direction === 'forward' ? 'below' : 'above'}.` };
      else await pager.refresh().then(() => pager.goTo(found));
      this.match = found ?? this.match;
    });
  }

  private inTurn(work: () => Promise<unknown>): void {
    if (this.waiting >= MAX_WAITING) return;
    this.waiting++;
    const run = async (): Promise<void> => {
      const outcome = await (this.isOpen ? work() : undefined)?.catch((error: unknown) => {
        if (error instanceof Cancelled) this.isFollowing = false;
        else this.remark = { text: reason(error), isError: true };
      });
      this.waiting--;
      if (outcome !== 'unchanged') this.redraw();
    };
    this.turn = this.turn.then(run);
  }
}

export async function view(deck: DeckServices, file: Located, { follows = false } = {}): Promise<void> {
  const pager = await whileBusy(deck, 'Reading', async (signal) => {
    const stats = await abortable(file.fs.stat(file.path), signal);
    if (stats.kind !== 'file') throw new Unavailable('Only a regular file can be viewed.');
    const opened = new Pager(file, stats);
    await abortable(opened.open(), signal);
    return opened;
  });
  await deck.askIn('files', new Viewer(file, pager, follows));
}
