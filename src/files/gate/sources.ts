// A source is never overwritten, and is deleted only once its own bytes are known to be at its own target.
import { mapLimited } from '../../base/async';
import { pathKey } from '../../base/byte-path';
import { ignore } from '../../base/errors';
import type { CopyContext, Found } from '../copy/context';
import { asRefusal, FileError, type Stats, unlessRefused } from '../file-system';
import type { Claims } from './claims';
import { isMissing, lookUp, realPathOf } from './look-up';
import { isUnchanged } from './removal';
import { looksAlike, nameKey, type SameFileCheck } from './same-file';

type NamedFile = Pick<Found, 'from' | 'stats'> & { real: Buffer };

export class Sources {
  /** The files that the user named. */
  private readonly namedFiles: Found[] = [];
  /** Those, by the `foldName` of the last part of their real paths. */
  private byRealName: Promise<Map<string, NamedFile[]>> | undefined;

  constructor(
    private readonly context: CopyContext,
    private readonly claims: Claims,
    private readonly sameFile: SameFileCheck,
  ) {}

  noteNamedFile(file: Found): void {
    this.namedFiles.push(file);
  }

  /** Fails if a link, at a file's target or above it, has led to another of the named files. */
  async refuseIfAnother(found: Found, to: Buffer, existing: Stats): Promise<void> {
    const { target, retry } = this.context;
    if (this.namedFiles.length === 0 || (!found.root && to.equals(found.to))) return;
    this.byRealName ??= this.indexNamedFiles();
    for (const { from, stats, real } of (await this.byRealName).get(nameKey(to)) ?? []) {
      if (from.equals(found.from) || !looksAlike(stats, existing)) continue;
      if ((await retry(() => this.sameFile.isSameEntry(real, to))) !== false)
        throw new FileError('write', target.describe(found.to), 'that would replace another source');
    }
  }

  /** Fails if what is at the target is the source, or is what a source that is a link leads to. */
  async refuseIfSame({ from, stats, root }: Found, to: Buffer, existing: Stats): Promise<void> {
    const { source, options } = this.context;
    const refuse = (why: string): never => {
      throw new FileError(options.move ? 'move' : 'copy', source.describe(from), why);
    };
    if (stats.kind === 'link' && existing.kind !== 'link') {
      const reached = await realPathOf(source, from);
      if (reached && (await this.sameFile.isSameEntry(reached, to)))
        refuse('it is a link to the very thing that it would replace');
    }
    // A mount may answer from a cache, so before a deletion even files that look different are put to the test.
    const isAlike = looksAlike(stats, existing);
    if ((!isAlike && !options.move) || options.isApart) return;
    // A link that the user named is followed, unless it is being moved.
    const real = root || options.move ? from : ((await realPathOf(source, from)) ?? from);
    const isSame = await this.sameFile.isSameEntry(real, to);
    if (isSame) refuse('the source and the target are the same file');
    if (isSame === undefined && isAlike && options.move)
      refuse('the target may be the same file, and its folder takes no new file by which to tell');
  }

  /** Ends a move, once the source's bytes are at `to`. */
  async remove({ from, stats, root }: Found, to: Buffer, arrived: Stats | undefined): Promise<void> {
    const { source, journal, retry } = this.context;
    journal?.note(
      'done',
      from,
      stats.size,
      stats.mtime,
      Math.ceil(Date.now() / 1000),
      arrived?.mtime,
      pathKey(to),
    );
    if (!root) journal?.note('moved', from);
    await retry(async () => {
      const now = await lookUp(source, from);
      if (!now) return;
      if (!isUnchanged(stats, now))
        throw new FileError(
          'move',
          source.describe(from),
          'it changed while it was copied, and so was not deleted',
        );
      const refusal = await source.remove(from, stats.kind).then(ignore, asRefusal);
      if (refusal && !isMissing(refusal)) throw refusal;
    });
  }

  /** Within one file system, and to a name that is free, a move is a rename. False if it has to be a copy. */
  async moveByRenaming({ from, to }: Found): Promise<boolean> {
    const { source, target, journal, retry } = this.context;
    if (source !== target) return false;
    const claim = await this.claims.take(to);
    let isSent = false;
    let moved = false;
    try {
      moved = await retry(async () => {
        if (await lookUp(target, to)) return isSent && !(await lookUp(source, from));
        journal?.note('moved', from);
        journal?.note('done', from, 0, 0, 0, null, pathKey(to));
        isSent = true;
        return (await source.rename(from, to).then(() => true, unlessRefused)) ?? false;
      });
      return moved;
    } finally {
      claim[moved ? 'release' : 'withdraw']();
    }
  }

  private async indexNamedFiles(): Promise<Map<string, NamedFile[]>> {
    const { source, retry } = this.context;
    const index = new Map<string, NamedFile[]>();
    await mapLimited(this.namedFiles, 256, async ({ from, stats }) => {
      const real = (await retry(() => realPathOf(source, from))) ?? from;
      const file = { from, stats, real };
      if (!index.get(nameKey(real))?.push(file)) index.set(nameKey(real), [file]);
    });
    return index;
  }
}
