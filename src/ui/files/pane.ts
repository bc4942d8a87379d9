import { ignore } from '../../base/errors';
import { formatRate, plural } from '../../base/format';
import { unlessRefused } from '../../files/file-system';
import { type Queued, TransferQueue } from '../../files/queue';
import type { TransferRequest } from '../../files/queue-file';
import { LOCAL, type Site, siteName } from '../../files/site';
import { Sites } from '../../files/sites';
import type { SyncPlan } from '../../files/sync';
import type { Actions } from '../keys/bindings';
import { need, type Pane, Unavailable } from '../pane';
import type { InputEvent } from '../screen/events';
import { type StyledText, styled } from '../widgets/line';
import { open, sideActions } from './actions';
import { askClash, copyRequest, duplicateRequest } from './copying';
import { compareSides } from './diff/compare-sides';
import { diffChosen } from './diff/show';
import { Editor } from './editing';
import type { FilesModel, SideModel } from './model';
import { Preview } from './preview/preview';
import { QueuePanel } from './queue-panel';
import { offerRootFor } from './root';
import type { FilesServices } from './services';
import { FilesSide } from './side';
import { syncRequest } from './sync/form';
import { confirmPlan } from './sync/plan-dialog';
import { arrowOf } from './transfer-line';
import { TransferUndo } from './transfer-undo';
import { showTrash } from './trash';
import { LastChange } from './undo';
import { type Upload, upload } from './upload';

const PROGRESS_MILLISECONDS = 250;
const NEEDS_NO_LISTING = ['side', 'queue', 'cancel', 'host', 'preview'];
const NEEDS_BOTH_SIDES = ['copy', 'move', 'sync', 'diff', 'compare'];

interface FolderOnSite {
  site: Site;
  path: Buffer;
}

export class FilesPane implements Pane {
  readonly sides: [FilesSide, FilesSide];
  readonly queue: TransferQueue;
  readonly queuePanel: QueuePanel;
  side: FilesSide;
  private readonly sites: Sites;
  private readonly editor: Editor;
  private readonly lastChange: LastChange;
  private readonly preview = new Preview(() => this.deck.changed());
  private verify = false;
  private restored: (FolderOnSite | undefined)[] = [];

  constructor(
    readonly deck: FilesServices,
    private readonly localFolder: string,
  ) {
    const changed = (): void => deck.changed();
    this.sites = new Sites(deck.pool, deck.preferences);
    this.editor = new Editor(deck, this.sites);
    this.sides = [new FilesSide(this.sites, changed), new FilesSide(this.sites, changed)];
    this.side = this.sides[1];
    this.lastChange = new LastChange(deck, this.sites);
    const transferUndo = new TransferUndo(deck, this.sites, this.lastChange, () => this.queue);
    this.queue = new TransferQueue(this.sites, deck.environment.paths.state, {
      askClash: (clash, signal) => askClash(deck, clash, transferUndo.keeps(clash.to), signal),
      around: (item, job, plan, run) => transferUndo.around(item, job, plan, run),
      confirmPlan: (plan, site, signal) => confirmPlan(deck, plan, site, signal),
      onEnded: (item) => this.onEnded(item),
      onNotice: (text) => deck.messages.say(text),
      onProblem: deck.messages.report,
    });
    this.queue.watch(changed);
    this.queuePanel = new QueuePanel(deck, this.queue);
  }

  get scope(): 'files' | 'queue' {
    return this.queuePanel.isOpen ? 'queue' : 'files';
  }

  get isTyping(): boolean {
    return this.side.filter.isTyping;
  }

  get actions(): Pane['actions'] {
    const { queuePanel } = this;
    return {
      list: (queuePanel.isOpen ? queuePanel : this.side).cursor.actions,
      files: this.fileActions(),
      queue: queuePanel.actions,
    };
  }

  /**
   * Shows a host on the right side. If that side is already on the host and no folder is given, it keeps its
   * folder.
   */
  visit(site: Site, folder?: Promise<Buffer | undefined>): void {
    const [, right] = this.sides;
    this.side = right;
    this.restored[1] = undefined;
    this.queuePanel.isOpen = false;
    const goTo = async (path: Buffer | undefined): Promise<void> => {
      // SFTP may not be able to open a shell's folder. The side then keeps its folder on that host, or else
      // goes to the home.
      const hasArrived = path && (await right.visit(site, path).then(() => true, unlessRefused));
      if (!hasArrived && !right.isOn(site)) await right.visit(site, '~');
    };
    this.deck.attempt(() => (folder ? right.awaiting(folder.then(goTo)) : goTo(undefined)));
  }

  /**
   * The folder of each side or, after `restore`, the folder that it will open when the pane is next shown.
   */
  get places(): (FolderOnSite | undefined)[] {
    return this.sides.map(
      ({ place }, index) => this.restored[index] ?? (place && { site: place.held.site, path: place.path }),
    );
  }

  restore(places: (FolderOnSite | undefined)[]): void {
    this.restored = places;
  }

  upload(request: Upload): Promise<Buffer[] | undefined> {
    return upload(this.deck, this.sites, this.queue, request);
  }

  get model(): FilesModel {
    const [left, right] = this.sides;
    return {
      left: this.modelOf(left),
      right: this.modelOf(right),
      queue: this.queuePanel.model,
      preview: this.preview.modelFor(this.side),
    };
  }

  capture(event: InputEvent): boolean {
    return this.side.filter.handle(event);
  }

  waitsFor(event: InputEvent): Promise<boolean> | undefined {
    if (this.queuePanel.isOpen || this.side.filter.isTyping) return undefined;
    if (event.type === 'mouse')
      return event.y > 0 && event.action === 'press' ? this.side.arrival : undefined;
    const bound = event.type === 'key' ? this.deck.keymap.find('files', event.name) : undefined;
    if (!bound || bound.scope === 'deck' || NEEDS_NO_LISTING.includes(bound.action)) return undefined;
    return this.side.arrival ?? (NEEDS_BOTH_SIDES.includes(bound.action) ? this.other.arrival : undefined);
  }

  back(): unknown {
    const { side, queuePanel } = this;
    if (queuePanel.isOpen) queuePanel.isOpen = false;
    else if (side.cancel() || side.filter.clear()) return undefined;
    else if (side.marks.size > 0) side.marks.clear();
    else if (this.preview.isOpen) this.preview.toggle();
    else return side.leaveResults();
    return undefined;
  }

  onShow(): void {
    const [left] = this.sides;
    for (const [index, place] of this.restored.splice(0).entries())
      if (place) this.deck.attempt(() => this.sides[index]?.visit(place.site, place.path));
    // Reload, since a command in a shell may have changed the files on either side.
    this.reloadSides();
    if (!left.place && !left.activity) this.deck.attempt(() => left.visit(LOCAL, this.localFolder));
  }

  footer(): StyledText | undefined {
    return this.side.filter.footer();
  }

  badge(): StyledText {
    const transfers = this.transferBadge();
    if (!this.sites.hasRoot) return transfers;
    return [styled('alarm', ' ROOT '), ...(transfers.length > 0 ? [' ', ...transfers] : [])];
  }

  private transferBadge(): StyledText {
    const running = this.queue.having('running');
    const paused = this.queue.having('paused').length;
    if (this.deck.hasQuestionFor('files')) return [styled('warn', 'a question in Files')];
    if (!running[0]) return paused > 0 ? [styled('warn', `${plural(paused, 'transfer')} paused`)] : [];
    if (running.every(({ isWatching }) => isWatching)) {
      const isBehind = running.some(({ error, trouble, job }) => error ?? trouble ?? job?.progress.outage);
      return [
        styled(
          isBehind ? 'bad' : 'accent',
          `${arrowOf(running[0])} ${isBehind ? 'out of step' : 'watching'}`,
        ),
      ];
    }
    return [
      styled('accent', `${arrowOf(running[0])} `),
      formatRate(running.reduce((sum, { job }) => sum + (job?.progress.bytesPerSecond ?? 0), 0)),
    ];
  }

  busyWith(): string | undefined {
    const count = this.queue.having('running', 'waiting').length;
    const transfers =
      count > 0 ? [`${plural(count, 'transfer')} will stop, and can be resumed next time.`] : [];
    return [...transfers, ...this.editor.busyWith()].join('\n') || undefined;
  }

  nextTick(isShown: boolean): number | undefined {
    const isMoving = this.queue
      .having('running')
      .some(({ isWatching, job }) => !isWatching || job?.isRunning);
    if (!isMoving) return undefined;
    return isShown ? PROGRESS_MILLISECONDS : 1000;
  }

  async close(): Promise<void> {
    await Promise.all([this.queue.suspend(), this.editor.close()]);
  }

  /**
   * Refreshes the sides that are still connected, without logging in again. A side that fails keeps its old
   * listing.
   */
  private reloadSides(): void {
    for (const side of this.sides)
      if (side.place?.held.fs.isConnected !== false && !side.activity) side.reload().catch(ignore);
  }

  private get other(): FilesSide {
    return this.sides[this.side === this.sides[0] ? 1 : 0];
  }

  private modelOf(side: FilesSide): SideModel {
    return {
      ...side.modelFor(this.deck.environment.paths.home),
      isCurrent: side === this.side,
      isFocused: side === this.side && !this.queuePanel.isOpen,
      onClick: (row) => {
        const wasCurrent = this.side === side;
        this.queuePanel.isOpen = false;
        this.side = side;
        const isSecondClick = side.cursor.click(row);
        return isSecondClick && wasCurrent ? open(this.deck, side) : undefined;
      },
    };
  }

  private fileActions(): Actions<'files'> {
    const { deck, side, other } = this;
    return {
      ...sideActions(deck, side, this.editor, this.lastChange),
      preview: () => this.preview.toggle(),
      diff: () => diffChosen(deck, side, other),
      compare: () => compareSides(deck, side, other),
      undo: async () => {
        if (this.queue.having('running', 'waiting').some(({ isWatching }) => !isWatching))
          throw new Unavailable('A transfer is under way. Wait for it, or cancel it.');
        await this.lastChange.undo().finally(() => this.reloadSides());
      },
      trash: () => showTrash(deck, side).finally(() => this.reloadSides()),
      duplicate: async () => this.enqueue(await duplicateRequest(deck, side)),
      side: () => {
        this.side = other;
      },
      copy: () => this.copy(false),
      move: () => this.copy(true),
      sync: async () => {
        const { request, plan } = (await syncRequest(deck, side, other)) ?? {};
        this.enqueue(request, plan);
      },
      cancel: () => this.queue.cancel(need(this.queue.having('running')[0], 'No transfer is running.')),
      queue: () => this.queuePanel.open(),
      verify: () => {
        this.verify = !this.verify;
        deck.messages.say(`New copies will ${this.verify ? '' : 'not '}be verified by checksum.`);
      },
    };
  }

  /** Closes the preview afterwards, since it hides the side that the files are going to. */
  private copy(move: boolean): void {
    this.enqueue(copyRequest(this.deck, this.side, this.other, move));
    if (this.preview.isOpen) this.preview.toggle();
  }

  private enqueue(request: TransferRequest | undefined, plan?: SyncPlan): void {
    if (request) this.queue.add({ ...request, spec: { ...request.spec, verify: this.verify } }, plan);
  }

  private onEnded(item: Queued): void {
    const { error, job, from, to, spec } = item;
    const more = (job?.progress.filesFailed ?? 0) - 1;
    if (error && item.state === 'failed') this.deck.attempt(() => offerRootFor(this.deck, this.queue, item));
    if (error && item.state !== 'cancelled')
      this.deck.messages.report(`${error}${more > 0 ? ` (and ${more} more; the queue has them all)` : ''}`);
    // Refresh the sides that the transfer changed. One that fails to reload keeps its old listing.
    const touched = [to, ...(spec.move || spec.sync?.watch ? [from] : [])].map(siteName);
    for (const side of this.sides)
      if (side.place && touched.includes(siteName(side.place.held.site))) side.reload().catch(ignore);
  }
}
