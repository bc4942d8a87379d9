// The one owner of the decisions to overwrite, to skip and to delete. docs/architecture.md states its rules.
import { nameOf, parentOf, pathKey } from '../../base/byte-path';
import { ignore } from '../../base/errors';
import { sameChecksum } from '../copy/compare';
import { type CopyContext, checking, type Found } from '../copy/context';
import { asRefusal, FileError, type Stats, unlessRefused } from '../file-system';
import { partialPath, tagOf } from '../partial-name';
import { hasWantedAttributes } from './attributes';
import { type Claim, type ClaimedNames, Claims } from './claims';
import { type ClashPolicy, MAX_COPIES, numberedNames } from './clash';
import { Folders } from './folders';
import { type FolderIndex, followLink, lookUp, recentListings } from './look-up';
import { Mirroring } from './mirroring';
import { type BatchCarrier, NewFiles } from './new-files';
import { type Permit, TargetChanged } from './permit';
import { isUnchanged } from './removal';
import { landLink, removeIfThere } from './renaming';
import { SameFileCheck } from './same-file';
import { Sources } from './sources';

/** `present`: it had arrived already. `keep-both`: pass it to `keepBoth`, once all other names are taken. */
export type Outcome = 'copied' | 'skipped' | 'present' | 'keep-both';

export interface Carrier extends BatchCarrier {
  /** Moves a file's bytes into the landing that the permit leads to. Resolves to the attributes of what arrived. */
  carry(permit: Permit): Promise<Stats | undefined>;
  /** Removes the partial files of tries that it has given up. Nothing may be under way. */
  removeStrays(): Promise<void>;
}

type Place = Pick<Permit, 'to' | 'existing'>;
type Decision = Exclude<Outcome, 'copied'> | 'write' | 'append';

export class Gate {
  readonly claims: Claims;
  readonly folders: Folders;
  readonly sources: Sources;
  readonly mirroring: Mirroring;
  readonly newFiles: NewFiles;
  private readonly listings: (folder: Buffer) => Promise<FolderIndex>;

  constructor(
    private readonly context: CopyContext,
    private readonly clashes: ClashPolicy,
    readonly carrier: Carrier,
    names: ClaimedNames = new Map(),
  ) {
    const { source, target, tag, journal } = context;
    const sameFile = new SameFileCheck(source, target, tag, (folder) => journal?.noteFolder(folder));
    this.claims = new Claims(context, names);
    this.folders = new Folders(context, this.claims, sameFile);
    this.sources = new Sources(context, this.claims, sameFile);
    this.mirroring = new Mirroring(context);
    this.newFiles = new NewFiles(context, this.claims, clashes, carrier);
    this.listings = recentListings(target);
  }

  /** Takes a file or a link to its target, if it is to go there. */
  async pass(found: Found): Promise<Outcome> {
    const { retry } = this.context;
    let claim = await this.claims.take(found.to);
    try {
      let place: Place = { to: found.to, existing: found.fresh ? undefined : await this.examine(found.to) };
      if (typeof place.existing === 'object' && place.existing.kind === 'link' && this.writesThrough(found)) {
        const reached = await retry(() => this.follow(found));
        if (!reached.equals(found.to)) {
          claim.release();
          claim = await this.claimBehindLink(found.to, reached);
        }
        const { target } = this.context;
        const existing = reached.equals(found.to)
          ? await retry(() => target.stat(reached))
          : await this.examine(reached);
        place = { to: reached, existing };
      }
      const decision = place.existing ? await this.decide(found, place) : 'write';
      if (decision === 'skipped' || decision === 'keep-both') return decision;
      return await this.complete(found, place, decision);
    } finally {
      claim.release();
    }
  }

  /** Takes it to the first numbered name that is free, or to the one that an earlier run chose. */
  async keepBoth(found: Found): Promise<Outcome> {
    const { target, journal, retry } = this.context;
    const [earlier] = journal?.recall('kept', found.from) ?? [];
    const numbered = [...numberedNames(found.to)];
    for (const to of [...numbered.filter((path) => pathKey(path) === earlier), ...numbered]) {
      const claim: Claim | undefined = await this.claims.takeIfUnused(to);
      if (!claim) continue;
      try {
        const existing = await retry(() => lookUp(target, to));
        const isOurs = existing && pathKey(to) === earlier;
        if (isOurs && (await retry(() => this.holdsSource(found, to, existing))))
          return await this.complete(found, { to, existing }, 'present');
        if (existing && !(isOurs && (await retry(() => this.isUnfinished(found, to, existing))))) continue;
        journal?.note('kept', found.from, pathKey(to));
        return await this.complete(found, { to, existing }, 'write');
      } finally {
        claim.release();
      }
    }
    throw new FileError('find a free name for', target.describe(found.to), `${MAX_COPIES} copies exist`);
  }

  /** A copy writes through a link or into a device, as cp does. A move and a sync replace them, as mv does. */
  private writesThrough({ stats }: Found): boolean {
    const { move, mirror } = this.context.options;
    return stats.kind === 'file' && !move && !mirror;
  }

  /** Drop boxes refuse to say what they hold. That matters to all but a plain copy that overwrites anyway. */
  private async examine(path: Buffer): Promise<Place['existing']> {
    const { target, options, retry, earlyLookUps } = this.context;
    const early = await earlyLookUps.take(path);
    if (early) return early.stats;
    const found = await retry(() => lookUp(target, path, this.listings)).catch(asRefusal);
    if (!(found instanceof FileError)) return found;
    if (this.clashes.standing === 'overwrite' && !options.move && !options.mirror) return 'unknown';
    throw found;
  }

  private claimBehindLink(link: Buffer, reached: Buffer): Promise<Claim> {
    const { target } = this.context;
    return this.claims.take(reached).catch((error: unknown) => {
      const where = `${target.describe(link)}, which is a link to ${target.describe(reached)}`;
      throw new FileError('write', where, asRefusal(error).cause);
    });
  }

  private async follow({ to, confinedTo }: Found): Promise<Buffer> {
    const { path, existing } = await followLink(this.context.target, to, confinedTo);
    if (existing?.kind !== 'other') await this.folders.refuseIfInSource(to, parentOf(path));
    return path;
  }

  private async decide(found: Found, { to, existing }: Place): Promise<Decision> {
    const { target, journal, options, retry, signal } = this.context;
    const { from, stats } = found;
    if (typeof existing !== 'object') return 'write';
    if (existing.kind === 'folder' && !found.displace)
      throw new FileError('write', target.describe(found.to), 'it is a folder');
    if (existing.kind === 'other' && this.writesThrough(found)) {
      // Nobody reads a pipe that happens to be in a tree, so the write would wait for good.
      if (found.root) throw new FileError('write', target.describe(found.to), 'it is a pipe or a device');
      return 'write';
    }
    for (const other of journal?.movedNear(to, from) ?? [])
      await this.claims.refuseIfOneName(to, pathKey(nameOf(other)));

    const { standing } = this.clashes;
    const wouldDuplicate = standing === undefined || standing === 'keep-both';
    if (wouldDuplicate && journal?.recall('kept', from)) return 'keep-both';
    const decision = await retry(async (): Promise<Decision | undefined> => {
      if (await this.hasArrived(found, to, existing, wouldDuplicate)) return 'present';
      if (standing === 'overwrite' || (await this.isUnfinished(found, to, existing))) return 'write';
      const [size, mtime] = journal?.recall('overwrite', from) ?? [];
      return !standing && size === existing.size && mtime === existing.mtime ? 'write' : undefined;
    });
    if (decision) return decision;
    const choice = await this.clashes.decide(
      { name: target.describe(found.to), source: stats, existing },
      signal,
    );
    if (choice === 'skip') return 'skipped';
    if (choice === 'overwrite' && !this.clashes.standing)
      journal?.note('overwrite', from, existing.size, existing.mtime);
    if (choice !== 'resume') return choice === 'overwrite' ? 'write' : choice;
    if (stats.kind === 'file' && existing.kind === 'file' && !options.mirror) return 'append';
    throw new FileError('resume', target.describe(found.to), 'only a file can be resumed');
  }

  /** The journal is taken at its word only while both ends look as they did, and never before a deletion. */
  private async hasArrived(
    found: Found,
    to: Buffer,
    existing: Stats,
    wouldDuplicate: boolean,
  ): Promise<boolean> {
    const { journal, options } = this.context;
    if (found.stats.kind === 'link') return this.holdsSource(found, to, existing);
    if (!journal || !hasWantedAttributes(options, found.stats, existing)) return false;
    if (journal.isDone(found.from, found.stats, existing))
      return !(options.verify || options.move) || this.holdsSource(found, to, existing);
    // The last files before a kill are not in the journal.
    return wouldDuplicate && !!journal.recall('in', parentOf(to)) && this.holdsSource(found, to, existing);
  }

  private async holdsSource({ from, stats }: Found, to: Buffer, existing: Stats): Promise<boolean> {
    const { source, target } = this.context;
    if (existing.kind !== stats.kind) return false;
    if (stats.kind === 'link') return (await source.readlink(from)).equals(await target.readlink(to));
    return existing.size === stats.size && this.startsSource(from, to, stats.size);
  }

  /** Whether an earlier run was writing it in place, and it holds nothing but what that run wrote. */
  private async isUnfinished({ from, stats }: Found, to: Buffer, existing: Stats): Promise<boolean> {
    const fits = stats.kind === 'file' && existing.kind === 'file' && existing.size <= stats.size;
    return (
      fits && !!this.context.journal?.recall('writing', to) && this.startsSource(from, to, existing.size)
    );
  }

  private startsSource(from: Buffer, to: Buffer, length: number): Promise<boolean> {
    const { context } = this;
    const [a, b] = [
      { fs: context.source, path: from },
      { fs: context.target, path: to },
    ];
    return checking(context, sameChecksum(a, b, length, context.signal));
  }

  private async complete(
    found: Found,
    place: Place,
    decision: 'present' | 'write' | 'append',
  ): Promise<Outcome> {
    const { source, journal, options, retry } = this.context;
    const { from, stats } = found;
    const { to, existing } = place;
    const isStream = typeof existing === 'object' && existing.kind === 'other' && this.writesThrough(found);
    if (isStream && options.verify)
      throw new FileError('verify', this.context.target.describe(to), 'a pipe or device cannot be read back');
    if (typeof existing === 'object' && !isStream && (decision !== 'present' || options.move)) {
      await retry(() => this.sources.refuseIfSame(found, to, existing));
      await this.sources.refuseIfAnother(found, to, existing);
    }
    let arrived = typeof existing === 'object' ? existing : undefined;
    if (decision !== 'present') {
      if (!isStream) journal?.noteFolder(parentOf(to));
      const beforeReplacing = this.lastCheck(found, place);
      const permit: Permit = {
        from,
        stats,
        root: found.root,
        to,
        existing,
        isStream,
        append: decision === 'append',
        beforeReplacing,
      };
      arrived = await retry(async () =>
        stats.kind === 'link'
          ? landLink(this.context, permit, await source.readlink(from)).then(ignore)
          : this.carrier.carry(permit),
      );
      if (journal?.isFromFirstRelease) await retry(() => this.removeFirstReleasePartial(from, to));
    }
    if (options.move) await this.sources.remove(found, to, arrived);
    else if (stats.kind === 'file' && !isStream) journal?.noteDone(from, stats, arrived);
    return decision === 'present' ? 'present' : 'copied';
  }

  /** A choice about one file holds for that file, and not for another that has come to be there since. */
  private lastCheck(found: Found, { to, existing }: Place): Permit['beforeReplacing'] {
    const { target } = this.context;
    let passed: 'by renaming' | 'in place' | undefined;
    return async (how) => {
      if (passed === 'in place') return;
      if (this.clashes.standing !== 'overwrite' && existing !== 'unknown') {
        const now = await lookUp(target, to);
        const hasChanged = now && !(existing && isUnchanged(existing, now));
        // The answer to an earlier rename may have been lost.
        if (hasChanged && !(passed && (await this.holdsSource(found, to, now))))
          throw new TargetChanged(target.describe(to));
      }
      if (!passed) await found.displace?.();
      passed = how;
    };
  }

  /** A small file has no record to say where its partial file is. */
  private async removeFirstReleasePartial(from: Buffer, to: Buffer): Promise<void> {
    const tag = tagOf(this.context.source.id, pathKey(from), pathKey(nameOf(to)));
    await removeIfThere(this.context, partialPath(to, tag)).catch(unlessRefused);
  }
}
