import { Cancelled, reason } from '../../base/errors';
import { type ListeningPort, urlOf } from '../../hosts/ports';
import { formatEndpoint } from '../../net/endpoint';
import { Dialog, stepOf } from '../dialogs/dialog';
import type { DialogBody } from '../model';
import type { InputEvent } from '../screen/events';
import { Cursor, visibleRows } from '../widgets/cursor';
import { column, dim, type Hint, type Row, styled } from '../widgets/line';

const REMARK_ROWS = 4;

export interface PortsHooks {
  list(signal: AbortSignal): Promise<ListeningPort[]>;
  /** The local port that is forwarded to `listener`, or undefined if there is none. */
  localPortOf(listener: ListeningPort): number | undefined;
  /** `toggle` and `save` resolve to the message that the dialog shows afterwards. */
  toggle(listener: ListeningPort): Promise<string>;
  save(listener: ListeningPort): Promise<string | undefined>;
}

/**
 * Lists the ports that are listening on a host. No local port is opened until the user asks to forward one.
 */
export class PortsDialog extends Dialog<never> {
  private listeners: ListeningPort[] = [];
  private readonly cursor = new Cursor(() => this.listeners.length);
  private remark: { text: string; isError?: boolean } | undefined;
  private isBusy = false;

  constructor(
    host: string,
    private readonly hooks: PortsHooks,
  ) {
    super(`Ports of ${host}`, 76);
  }

  load(): void {
    this.run('Asking…', async () => {
      this.listeners = await this.hooks.list(this.closing);
      return this.listeners.length === 0 ? 'Nothing listens there.' : undefined;
    });
  }

  override get keys(): Hint[] {
    const current = this.listeners[this.cursor.index];
    const verb = current && this.hooks.localPortOf(current) ? 'stop' : 'forward';
    return [
      ['enter', verb],
      ['s', 'save as a tunnel'],
      ['r', 'reload'],
      ['esc', 'close'],
    ];
  }

  override get body(): DialogBody {
    const { remark, cursor } = this;
    const indexes = visibleRows(cursor.model, this.height);
    const [first = 0] = indexes;
    const rows = indexes.map((index): Row => {
      const listener = this.listeners[index] as ListeningPort;
      const { address: host, port, process } = listener;
      const local = this.hooks.localPortOf(listener);
      return [
        column([' ', formatEndpoint({ host, port })], 25),
        column([' ', dim(process ?? '')], 16),
        styled('good', local ? ` ${urlOf(port, local)}` : ''),
      ];
    });
    const remarkLine = remark && [styled(remark.isError ? 'bad' : undefined, remark.text)];
    return { rows, first, current: cursor.index - first, remark: remarkLine };
  }

  override handle(event: InputEvent): void {
    const { cursor, hooks } = this;
    const key = event.type === 'key' ? event.name : '';
    const current = this.listeners[cursor.index];
    const step = stepOf(event, this.height, true);
    if (step) cursor.index = Math.min(cursor.index + step, this.listeners.length - 1);
    else if (key === 'q') this.close();
    else if (key === 'r') this.load();
    else if (key === 'enter' && current) this.run('Working…', () => hooks.toggle(current));
    else if (key === 's' && current) this.run('Saving…', () => hooks.save(current));
    cursor.scrollIntoView(this.height);
  }

  private get height(): number {
    return Math.max(1, this.room.height - REMARK_ROWS - 1);
  }

  private run(busyText: string, work: () => Promise<string | undefined>): void {
    if (this.isBusy) return;
    const end = (text: string | undefined, isError = false): void => {
      this.isBusy = false;
      this.remark = text === undefined ? undefined : { text, isError };
      this.redraw();
    };
    this.isBusy = true;
    this.remark = { text: busyText };
    work().then(end, (error: unknown) => end(reason(error), !(error instanceof Cancelled)));
  }
}
