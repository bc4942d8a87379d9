import { abortable, Canceller } from '../../base/async';
import { fromKey, joinPath, nameOf, normalizePath, parentOf, pathKey } from '../../base/byte-path';
import { ignore } from '../../base/errors';
import { printable } from '../../base/text';
import type { Entry, FileSystem, Stats } from '../../files/file-system';
import { nameMatcher } from '../../files/find';
import { isSameSite, LOCAL, type Site, siteName, usesSudo } from '../../files/site';
import type { HeldSite, Sites } from '../../files/sites';
import { abbreviateHome } from '../../system/paths';
import { Cursor } from '../widgets/cursor';
import { ListFilter } from '../widgets/filter';
import { FoundLines } from './found-lines';
import { type ListedEntry, SortedListing, type SortOrder } from './listing';
import type { SideModel } from './model';

/** While a folder loads, it is redrawn at most this often. */
const LOADING_MILLISECONDS = 150;

const UNEXAMINED: Stats = { kind: 'other', size: 0, mode: 0, mtime: 0, atime: 0 };

export interface ShownFolder {
  held: HeldSite;
  path: Buffer;
}

/** The index of the item with exactly the typed name, or else the same name in another case, or else 0. */
function bestIndex(items: ListedEntry[], typed: string): number {
  const key = pathKey(Buffer.from(typed));
  const lower = typed.toLowerCase();
  const exact = items.findIndex((item) => item.key === key);
  if (exact >= 0) return exact;
  const inAnyCase = items.findIndex(({ text }) => text === lower);
  return Math.max(0, inAnyCase);
}

/** One half of the Files pane: a folder on some host, with its cursor and marks. */
export class FilesSide {
  place: ShownFolder | undefined;
  /** What the side is waiting for, such as "loading…". */
  activity: string | undefined;
  /**
   * Present while the rows on screen still belong to the folder being left. Resolves to whether the next
   * folder arrived.
   */
  arrival: Promise<boolean> | undefined;
  /** What was searched for, while the rows are search results. Their names are then relative paths. */
  search: string | undefined;
  /** The text that the search looked for inside files, if any. */
  soughtText: string | undefined;
  /** Why the search results may be incomplete. */
  caveat: string | undefined;
  freeBytes: number | undefined;
  showHidden = false;
  order: SortOrder = 'name';
  /** The entries that pass the filter. The cursor's row 0 is `..`, and these follow it. */
  shown: ListedEntry[] = [];
  readonly marks = new Set<string>();
  readonly cursor = new Cursor(() => (this.place ? this.shown.length + 1 : 0));
  readonly filter = new ListFilter(() => {
    this.refresh();
    if (this.filter.text) this.cursor.index = 1 + bestIndex(this.shown, this.filter.text);
  });
  private readonly foundLines = new FoundLines(() => this.changed());
  private listing: SortedListing | undefined;
  private loading: Canceller | undefined;
  /** Resolves when the most recently started listing has finished or failed. */
  private listed: Promise<unknown> | undefined;
  /** The name to put the cursor on once it appears in the listing. */
  private wanted: string | undefined;
  private redrawTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly sites: Sites,
    private readonly changed: () => void,
  ) {}

  get current(): ListedEntry | undefined {
    return this.shown[this.cursor.index - 1];
  }

  /** All entries, including those that are hidden or filtered out. */
  get items(): ListedEntry[] {
    return this.listing?.items ?? [];
  }

  get total(): number {
    return this.listing?.items.length ?? 0;
  }

  /** What an action applies to: the marked entries, or else the one under the cursor. */
  get chosen(): ListedEntry[] {
    if (this.marks.size > 0) return this.listing?.items.filter(({ key }) => this.marks.has(key)) ?? [];
    return this.current ? [this.current] : [];
  }

  modelFor(home: string): Omit<SideModel, 'isCurrent' | 'isFocused' | 'onClick'> {
    const { place, shown: items, total, marks, filter, activity, freeBytes, search, caveat } = this;
    const path =
      place?.held.site === LOCAL ? place.held.fs.describe(place.path) : printable(place?.path ?? '');
    return {
      items,
      total,
      marks,
      filter,
      activity,
      freeBytes,
      search,
      caveat,
      cursor: this.cursor.model,
      showsLines: this.soughtText !== undefined,
      place: place && {
        host: siteName(place.held.site),
        isRoot: usesSudo(place.held.site),
        path: place.held.site === LOCAL ? abbreviateHome(path, home) : path,
      },
      onShown: (rows) => {
        const unseen = rows.flatMap((row) => items[row - 1] ?? []).filter(({ owner }) => owner === undefined);
        if (place && unseen.length > 0) void this.fillIn(place.held.fs, unseen);
        if (place && this.soughtText)
          this.foundLines.want(
            { fs: place.held.fs, path: place.path },
            this.soughtText,
            rows.flatMap((row) => items[row - 1] ?? []),
          );
      },
    };
  }

  /**
   * Lists a folder. The side keeps its old contents until the first entries arrive, and also if the listing
   * fails.
   */
  visit(site: Site, typed: string | Buffer, select?: Buffer): Promise<void> {
    return this.awaiting(this.list(site, typed, select));
  }

  /** Runs a search, and shows its results in place of the folder's entries as they arrive. */
  async showResults(
    search: string,
    soughtText: string | undefined,
    run: (add: (entries: Entry[]) => void, signal: AbortSignal) => Promise<void>,
  ): Promise<void> {
    if (!this.place) return;
    this.cancel();
    const loading = new Canceller();
    const listing = this.newListing();
    this.adopt(this.place, listing, undefined, false);
    this.loading = loading;
    this.search = search;
    this.soughtText = soughtText;
    this.activity = 'searching…';
    try {
      await abortable(
        run((entries) => listing.addPaths(entries), loading.signal),
        loading.signal,
      );
    } catch (error) {
      if (this.listing === listing) this.caveat = 'stopped early';
      throw error;
    } finally {
      await listing.settled;
      if (this.loading === loading) this.cancel();
      this.refresh();
      this.changed();
    }
  }

  /** Goes back from search results to the folder. Returns false if no results are shown. */
  leaveResults(): boolean | Promise<void> {
    return this.search !== undefined && !!this.place && this.visit(this.place.held.site, this.place.path);
  }

  /** Queues keys until `work` ends, so that they act on the rows it leads to and not on the old ones. */
  awaiting<T>(work: Promise<T>): Promise<T> {
    const arrival = work
      .then(
        () => true,
        () => false,
      )
      .finally(() => {
        if (this.arrival === arrival) this.arrival = undefined;
      });
    this.arrival = arrival;
    return work;
  }

  private list(site: Site, typed: string | Buffer, select?: Buffer): Promise<void> {
    const listed = this.reach(site, typed, select);
    // The caller gets the error. `this.listed` only says when the attempt is over.
    this.listed = listed.catch(ignore);
    return listed;
  }

  private async reach(site: Site, typed: string | Buffer, select?: Buffer): Promise<void> {
    this.cancel();
    const loading = new Canceller();
    const held = this.sites.hold(site);
    this.loading = loading;
    this.activity = this.isOn(site) || site === LOCAL ? 'loading…' : `connecting to ${siteName(site)}…`;
    this.changed();
    try {
      await held.fs.connect(loading.signal);
      const path = normalizePath(
        await held.fs.resolve(typed, this.isOn(site) ? this.place?.path : undefined),
      );
      await abortable(this.load({ held, path }, select, loading.signal), loading.signal);
    } finally {
      if (this.place?.held !== held) held.release();
      if (this.loading === loading) this.cancel();
      this.changed();
    }
  }

  /**
   * Lists the folder again. A listing that is in progress may have missed the latest change, so this waits
   * for it and then starts another, unless the side has moved to a different folder by then.
   */
  async reload(select?: Buffer): Promise<void> {
    const { place, listing } = this;
    if (place && listing && this.search !== undefined) {
      await listing.recheck({ fs: place.held.fs, path: place.path }, select);
      if (this.listing === listing) this.adopt(place, listing, select, true);
      return;
    }
    if (this.loading) await this.listed;
    if (place && !this.loading && this.isAt(place)) await this.list(place.held.site, place.path, select);
  }

  /** Goes to the parent folder or, on a search result, to the folder that contains it. */
  async up(): Promise<void> {
    const { place, search, current } = this;
    if (!place) return;
    if (search !== undefined && !current) {
      await this.leaveResults();
      return;
    }
    const left = search !== undefined && current ? joinPath(place.path, current.entry.name) : place.path;
    await this.visit(place.held.site, parentOf(left), nameOf(left));
  }

  /** Cancels loading. Returns false if nothing was loading. */
  cancel(): boolean {
    const { loading } = this;
    loading?.abort();
    this.loading = undefined;
    this.activity = undefined;
    return loading !== undefined;
  }

  isOn(site: Site): boolean {
    return this.place !== undefined && isSameSite(this.place.held.site, site);
  }

  sortBy(order: SortOrder): void {
    this.order = order;
    this.wanted = this.current?.key;
    this.listing?.reorder(order);
  }

  /** Recomputes `shown`, and keeps the cursor on its entry. */
  refresh(): void {
    const key = this.wanted ?? this.current?.key;
    const { text } = this.filter;
    const matches = nameMatcher(text);
    const withHidden = this.showHidden || text.startsWith('.') || this.search !== undefined;
    this.shown = (this.listing?.items ?? []).filter(
      (item) => (withHidden || !item.key.startsWith('.')) && matches(item.text),
    );
    const index = key === undefined ? -1 : this.shown.findIndex((item) => item.key === key);
    if (index < 0) return;
    this.cursor.index = index + 1;
    this.wanted = undefined;
  }

  /** Looks up a symlink's target. One that cannot be followed is shown as broken. */
  async follow(item: ListedEntry): Promise<void> {
    if (item.entry.kind !== 'link' || !this.place) return;
    const { held, path } = this.place;
    item.leadsTo = 'pending';
    const link = joinPath(path, item.entry.name);
    const [stats, pointsAt] = await Promise.all([
      held.fs.stat(link).catch(ignore),
      held.fs.readlink(link).catch(ignore),
    ]);
    Object.assign(item, { leadsTo: stats?.kind ?? 'nothing', pointsAt });
    this.changed();
  }

  /**
   * Looks up owners' names and symlinks' targets for rows that have come on screen. A server's listing
   * already includes the names.
   */
  private async fillIn({ accounts, isRemote }: FileSystem, items: ListedEntry[]): Promise<void> {
    const name = (): void => {
      for (const item of items) {
        item.owner = accounts.nameOf('user', item.entry.uid);
        item.group = accounts.nameOf('group', item.entry.gid);
      }
      this.changed();
    };
    name();
    for (const item of items) if (!item.leadsTo) void this.follow(item);
    if (isRemote) return;
    const learnt = await Promise.all(items.map(({ entry }) => accounts.lookUpNames(entry)));
    if (learnt.includes(true)) name();
  }

  private newListing(): SortedListing {
    const listing: SortedListing = new SortedListing(this.order, () => {
      if (this.listing === listing) this.refreshSoon();
    });
    return listing;
  }

  private isAt({ held, path }: ShownFolder): boolean {
    return this.isOn(held.site) && this.place?.path.equals(path) === true;
  }

  private async load(place: ShownFolder, select: Buffer | undefined, signal: AbortSignal): Promise<void> {
    const { fs } = place.held;
    const isReload = this.isAt(place) && this.search === undefined;
    const listing = this.newListing();
    // List an entry even if it cannot be stat'ed, as some files in the root of a Windows drive cannot.
    const onUnknown = (name: string): void => listing.add([{ ...UNEXAMINED, name: fromKey(name) }]);
    for await (const batch of fs.list(place.path, onUnknown)) {
      signal.throwIfAborted();
      listing.add(batch);
      // A new folder shows its first rows at once. A reload waits, so that the list does not jump about.
      if (isReload || this.listing === listing) continue;
      await listing.settled;
      signal.throwIfAborted();
      this.adopt(place, listing, select, false);
    }
    await listing.settled;
    signal.throwIfAborted();
    if (this.listing !== listing) this.adopt(place, listing, select, isReload);
    this.refresh();
    this.wanted = undefined;
    void this.measure(fs, place);
  }

  private adopt(
    place: ShownFolder,
    listing: SortedListing,
    select: Buffer | undefined,
    isReload: boolean,
  ): void {
    if (this.place !== place) this.place?.held.release();
    this.place = place;
    this.listing = listing;
    if (this.loading && !(isReload && this.search !== undefined)) {
      this.arrival = undefined;
      this.activity = 'loading…';
    }
    this.wanted = select && pathKey(select);
    if (isReload) {
      const kept = listing.items.filter(({ key }) => this.marks.has(key));
      this.marks.clear();
      for (const { key } of kept) this.marks.add(key);
    } else {
      this.marks.clear();
      this.search = undefined;
      this.soughtText = undefined;
      this.foundLines.stop();
      this.caveat = undefined;
      this.shown = [];
      this.cursor.index = 0;
      this.freeBytes = undefined;
      this.filter.clear();
    }
    this.refresh();
    this.changed();
  }

  private refreshSoon(): void {
    this.redrawTimer ??= setTimeout(
      () => {
        this.redrawTimer = undefined;
        this.refresh();
        this.changed();
      },
      this.loading ? LOADING_MILLISECONDS : 0,
    );
  }

  private async measure(fs: FileSystem, place: ShownFolder): Promise<void> {
    // Not every server reports free space. The figure is then left out.
    const free = await fs.freeSpace(place.path).catch(ignore);
    if (this.place === place) this.freeBytes = free;
    this.changed();
  }
}
