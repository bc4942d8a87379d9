// Making a target folder, and never one that is the source, or is within it.
import { mapLimited } from '../../base/async';
import { fromKey, joinPath, parentOf, pathKey } from '../../base/byte-path';
import { errorCode, ignore, reason } from '../../base/errors';
import type { CopyContext, Found } from '../copy/context';
import { accountOf, asRefusal, FileError, type Stats, unlessRefused } from '../file-system';
import { foldName } from '../name-folding';
import { attributesOfCopy, openedMode, setWhatIsAllowed } from './attributes';
import type { Claims } from './claims';
import { followLink, lookUp, retryOnce } from './look-up';
import type { SameFileCheck } from './same-file';

export const SOURCE_IN_TARGET = 'the source is inside the target';
export const TARGET_IN_SOURCE = 'the target is inside it';

export class Folders {
  /** The source folders that the user named. */
  private readonly sources: Buffer[] = [];
  /** Where those are in the target, if they are, by `foldName`. */
  private readonly sourcesInTarget = new Set<string>();
  private readonly made = new WeakSet<Found>();
  /** What those that were there already were like. */
  private readonly earlier = new WeakMap<Found, Stats>();

  constructor(
    private readonly context: CopyContext,
    private readonly claims: Claims,
    private readonly sameFile: SameFileCheck,
  ) {}

  noteSource(folder: Buffer): void {
    this.sources.push(folder);
  }

  /** Makes sure that there is a folder. Resolves to true if it had to be made, and so is empty. */
  async make(folder: Found): Promise<boolean> {
    const { journal, retry, target } = this.context;
    const { from, to, takesFreeName } = folder;
    const note = takesFreeName ? journal : undefined;
    try {
      note?.note('to', from, pathKey(to), 'planned');
      const made = await retry(() => this.ensure(folder));
      if (made) this.made.add(folder);
      if (!folder.root) await retry(() => this.refuseOverlap(folder, made));
      const stats = note && !target.isRemote ? await target.stat(to).catch(unlessRefused) : undefined;
      note?.note('to', from, pathKey(to), 'made', stats?.createdAt);
      return made;
    } catch (error) {
      if (error instanceof FileError) note?.note('to', from, pathKey(to), 'failed');
      throw error;
    }
  }

  /** Refuses a place that a link in the target has led to, if that is within one of those sources. */
  async refuseIfInSource(link: Buffer, folder: Buffer, sources = this.sources): Promise<void> {
    const { context, sameFile } = this;
    const real = pathKey(await context.target.realpath(folder));
    const hits = await mapLimited(sources, 16, async (source) =>
      Boolean(
        (await sameFile.isSameFolder(source, folder)) ||
          (await sameFile.targetWithinSource(source, folder, real)),
      ),
    );
    if (hits.includes(true))
      throw new FileError('write', context.target.describe(link), 'it is a link that leads into the source');
  }

  /** Gives a folder its source's mode and times and, in a move, deletes the source if that is empty. */
  async finish(folder: Found): Promise<void> {
    const { source, target, options, notice, journal } = this.context;
    const { from, to, stats } = folder;
    const isSame = options.move && !this.made.has(folder) && (await this.sameFile.isSameFolder(from, to));
    if (isSame)
      throw new FileError('move', source.describe(from), 'the source and the target are the same folder');
    if (options.preserve || options.move) {
      const attributes = attributesOfCopy(options, stats, this.earlier.get(folder));
      const refusal = await setWhatIsAllowed((some) => target.setAttributes(to, some), attributes);
      if (refusal) notice(reason(refusal));
    }
    if (!options.move || isSame === undefined) return;
    if (!folder.root) journal?.note('moved', from);
    // It stays if something in it was skipped or failed.
    await retryOnce(() => source.remove(from, 'folder')).catch(unlessRefused);
  }

  private async ensure(folder: Found): Promise<boolean> {
    const { target, options, earlyLookUps } = this.context;
    const { to, stats, root } = folder;
    const early = (await earlyLookUps.take(to))?.stats;
    const seen = early?.kind === 'folder' ? early : undefined;
    // The owner must be able to fill it, whatever its source's mode is.
    const refusal = seen
      ? undefined
      : await target.makeFolder(to, (stats.mode & 0o777) | 0o700).then(ignore, asRefusal);
    const found = seen ?? (refusal && (await lookUp(target, to).catch(unlessRefused)));
    if (refusal && !found && errorCode(refusal) !== 'EEXIST') throw refusal;
    const existing = found?.kind === 'link' && !(options.mirror && root) ? await this.follow(folder) : found;
    if (refusal && existing?.kind !== 'folder')
      throw new FileError('make the folder', target.describe(to), 'something else has that name');
    if (!existing || (root && existing === found)) await this.claims.notePlainFolder(to);
    if (!existing) return true;
    if (this.sourcesInTarget.has(foldName(pathKey(to))))
      throw new FileError('write', target.describe(to), 'it is the source itself');
    if (!this.earlier.has(folder)) this.earlier.set(folder, existing);
    // Its mode is set again at the end.
    const mode = options.preserve ? openedMode(existing) : undefined;
    if (mode) await retryOnce(() => target.setAttributes(to, { mode })).catch(unlessRefused);
    return false;
  }

  private async follow({ from, to, confinedTo, root }: Found): Promise<Stats | undefined> {
    const { existing } = await followLink(this.context.target, to, confinedTo);
    // `refuseOverlap` compares a named folder with its own target.
    const sources = this.sources.filter((source) => root || !source.equals(from));
    if (sources.length > 0 && existing?.kind === 'folder') await this.refuseIfInSource(to, to, sources);
    // A move would take away the link that its files are reached by.
    if (this.context.options.move) await this.refuseIfInSource(to, parentOf(to));
    return existing;
  }

  private async refuseOverlap({ from, to }: Found, made: boolean): Promise<void> {
    const { source, target, options } = this.context;
    // A sync has looked into this while it planned, and knows what its excludes keep apart.
    if (options.mirror) return;
    const real = await this.claims.realFolder(to);
    const [inner, outer, isSame] = await Promise.all([
      this.sameFile.targetWithinSource(from, to, real),
      made ? undefined : this.sameFile.sourceWithinTarget(from, to),
      !made &&
        accountOf(source) === accountOf(target) &&
        source.realpath(from).then((path) => pathKey(path) === real),
    ]);
    if (inner !== undefined && made) await target.remove(to, 'folder').catch(unlessRefused);
    if (inner !== undefined || isSame) throw new FileError('copy', source.describe(from), TARGET_IN_SOURCE);
    if (outer === undefined) return;
    if (options.move) throw new FileError('move', source.describe(from), SOURCE_IN_TARGET);
    this.sourcesInTarget.add(foldName(pathKey(joinPath(to, fromKey(outer)))));
  }
}
