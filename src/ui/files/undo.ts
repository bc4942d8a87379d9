// Undoes the last delete, overwrite, move or rename.

import { Failure } from '../../base/errors';
import { zip } from '../../base/lists';
import { FileError, type FileSystem, type Stats } from '../../files/file-system';
import { isUnchanged } from '../../files/look/compare';
import { look } from '../../files/look/look';
import { statsOrThrow } from '../../files/look/results';
import type { Site } from '../../files/site';
import type { Sites } from '../../files/sites';
import { confirmation } from '../dialogs/sheet';
import { need, Unavailable } from '../pane';
import type { FilesServices } from './services';

export type Change =
  /** `what` follows "Undid", as in "the rename of a". */
  | { what: string; site: Site; undo(fs: FileSystem): Promise<void> }
  /**
   * A change that cannot be undone. It is recorded too, so that undo does not act on an earlier change
   * instead.
   */
  | { what: string; whyNot: string };

/** What a change left at a path. No `stats` means that it left nothing there. */
export interface ExpectedEntry {
  path: Buffer;
  stats?: Stats;
}

/** Throws unless every path is still as the change left it, going by kind, size and time. */
export async function requireUnchanged(fs: FileSystem, all: ExpectedEntry[]): Promise<void> {
  const looks = await look(
    fs,
    all.map(({ path }) => path),
  );
  for (const [{ path, stats }, seen] of zip(all, looks)) {
    const now = statsOrThrow(seen);
    if (stats && now ? isUnchanged(stats, now) : stats === now) continue;
    let why = 'something else has that name now';
    if (stats) why = now ? 'it has changed since' : 'it has gone since';
    throw new FileError('undo', fs.describe(path), why, 'nothing was undone');
  }
}

export class LastChange {
  private change: Change | undefined;
  private isLatest = false;
  private isUndoing = false;

  constructor(
    private readonly deck: FilesServices,
    private readonly sites: Sites,
  ) {}

  note(change: Change): void {
    this.change = change;
    this.isLatest = true;
  }

  /**
   * Notes that the user has done something else since the recorded change. Undo then asks first, since they
   * may mean to undo that later action.
   */
  movedOn(): void {
    this.isLatest = false;
  }

  /** If the undo fails, the change is kept, so that it can be tried again. */
  async undo(): Promise<void> {
    const { deck } = this;
    const change = need(this.change, 'There is nothing to undo.');
    if ('whyNot' in change) throw new Failure(`Cannot undo ${change.what}: ${change.whyNot}.`);
    if (this.isUndoing) throw new Unavailable(`Still undoing ${change.what}.`);
    const question = [`Undo ${change.what}?`, 'What you have done since then cannot be undone, and stays.'];
    if (!this.isLatest && !(await deck.ask(confirmation('Undo', question, 'undo')))) return;
    const { fs, release } = this.sites.hold(change.site);
    this.isUndoing = true;
    deck.messages.say('Undoing…');
    try {
      await change.undo(fs);
    } finally {
      this.isUndoing = false;
      deck.messages.dropNote();
      release();
    }
    if (this.change === change) this.change = undefined;
    deck.messages.say(`Undid ${change.what}.`);
  }
}
