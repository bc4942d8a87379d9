import { deferred } from '../../base/async';
import { pathKey } from '../../base/byte-path';
import type { Entry, Located } from '../file-system';
import { parsePartialName } from '../partial-name';
import type { TreeListing } from './bulk';

/** Markers and partial files come and go while a tree is listed. */
const describe = (entries: Entry[]): string =>
  entries
    .filter(({ name }) => !parsePartialName(pathKey(name)))
    .map(({ name, mode, size, mtime }) => `${pathKey(name)}/${mode}/${size}/${mtime}`)
    .sort()
    .join('\0');

/**
 * Lists the folders of one tree. The top is listed by the file system itself. Where a helper's listing of the
 * whole tree agrees with that, it serves for the rest. A folder that it does not have is listed as the top was.
 */
export class TreeLister {
  private readonly top = deferred<Entry[] | undefined>();
  private listing: Promise<TreeListing | undefined> | undefined;

  /** Folders that match a glob of `unwanted` will not be asked for. */
  constructor(
    private readonly root: Located,
    private readonly signal: AbortSignal,
    private readonly unwanted: string[] = [],
  ) {
    root.fs.bulk?.prepare('read');
  }

  /** `relative` is the folder's path from the top, as `pathKey` gives it. */
  async *list(path: Buffer, relative: string): AsyncIterable<Entry[]> {
    const { fs } = this.root;
    if (relative !== '') {
      this.listing ??= this.listWholeTree();
      const known = (await this.listing)?.(relative);
      return yield* known ? [known] : fs.list(path);
    }
    const batches: Entry[][] = [];
    try {
      for await (const batch of fs.list(path)) {
        if (fs.bulk) batches.push(batch);
        yield batch;
      }
      this.top.resolve(batches.flat());
    } finally {
      this.top.resolve(undefined);
    }
  }

  private async listWholeTree(): Promise<TreeListing | undefined> {
    const { fs, path } = this.root;
    try {
      const listing = await fs.bulk?.listTree(path, this.unwanted, this.signal);
      const [theirs, ours] = [listing?.(''), listing && (await this.top.promise)];
      return theirs && ours && describe(theirs) === describe(ours) ? listing : undefined;
    } catch (error) {
      this.listing = undefined;
      throw error;
    }
  }
}
