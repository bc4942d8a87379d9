// Small files whose names are free, many at a time. Nothing can be lost by them, so there is little to decide, and
// deciding it for a batch costs a fraction of the time. Any file about which there is a doubt is handed back.
import { ignore, LinkError } from '../../base/errors';
import type { CopyContext, Found } from '../copy/context';
import { type Creation, FileError, type Stats, unlessRefused } from '../file-system';
import { attributesOfCopy } from './attributes';
import type { Claims } from './claims';
import type { ClashPolicy } from './clash';
import { isMissing } from './look-up';
import { removeIfThere } from './renaming';

const OWNER_READ_WRITE = 0o600;

export interface NewFile {
  found: Found;
  creation: Creation;
  /** The carrier sets this before it writes there. */
  partial?: Buffer;
  /** The carrier sets this to what the target says of the partial file, once that is closed. */
  made?: Stats;
  /** Its name was still free when its bytes had come. What is there after that may be this very file. */
  mayTakeName?: boolean;
  hasLanded?: boolean;
}

export interface BatchCarrier {
  /** Whether a file is small enough, and both ends plain enough, to be read and written in one go. */
  takesWhole(stats: Stats): boolean;
  /** Writes the partial files that it can. All of them are within one root. */
  fill(files: NewFile[], isRetry: boolean): Promise<void>;
}

/** Runs a step for each item, and waits for them all. A refusal is no failure here. */
export async function forAll<T>(items: T[], step: (item: T) => Promise<unknown> | undefined): Promise<void> {
  for (const outcome of await Promise.allSettled(items.map(step)))
    if (outcome.status === 'rejected' && !(outcome.reason instanceof FileError)) throw outcome.reason;
}

export class NewFiles {
  constructor(
    private readonly context: CopyContext,
    private readonly claims: Claims,
    private readonly clashes: ClashPolicy,
    private readonly carrier: BatchCarrier,
  ) {}

  /** Whether it is worth passing a file here first. */
  takes({ stats, displace }: Found): boolean {
    return !displace && !this.context.journal?.isFromFirstRelease && this.carrier.takesWhole(stats);
  }

  /** Resolves to the files that have arrived. The others are as they were, and are for `Gate.pass`. */
  async pass(batch: Found[]): Promise<Set<Found>> {
    const { retry, journal } = this.context;
    const claim = await this.claims.takeUnused(batch);
    const landed = new Set<Found>();
    try {
      const free = await retry(() => this.withFreeNames(claim.taken, 'first look'));
      const files = free.map((found): NewFile => ({ found, creation: this.creationOf(found) }));
      if (files.length > 0) for (const folder of claim.folders) journal?.noteFolder(folder);
      await this.land(files).finally(() => {
        for (const { found, made, hasLanded } of files) {
          if (hasLanded) landed.add(found);
          if (hasLanded) journal?.noteDone(found.from, found.stats, made);
        }
      });
      return landed;
    } finally {
      claim.end(landed);
    }
  }

  private async land(files: NewFile[]): Promise<void> {
    const { retry } = this.context;
    try {
      await this.attempt(files, false);
    } catch (error) {
      if (!(error instanceof LinkError)) throw error;
      // One by one, since a link that keeps being cut might never carry a whole batch.
      await forAll(files, (file) => (file.hasLanded ? undefined : retry(() => this.attempt([file], true))));
    }
  }

  private async attempt(files: NewFile[], isRetry: boolean): Promise<void> {
    const { target, progress } = this.context;
    if (isRetry) await this.discard(files);
    try {
      await this.carrier.fill(files, isRetry);
      const whole = files.filter(
        ({ found, made }) => made?.kind === 'file' && made.size === found.stats.size,
      );
      const doubtful =
        this.clashes.standing === 'overwrite' ? [] : whole.filter(({ mayTakeName }) => !mayTakeName);
      const taken = new Set(doubtful.map(({ found }) => found));
      for (const found of await this.withFreeNames([...taken], 'last look')) taken.delete(found);
      await forAll(whole, (file) => {
        if (taken.has(file.found) || !file.partial) return undefined;
        file.mayTakeName = true;
        return target.rename(file.partial, file.found.to).then(() => {
          file.hasLanded = true;
          progress.filesCopied++;
          progress.bytesDone += file.found.stats.size;
        });
      });
    } catch (error) {
      if (!(error instanceof LinkError)) await this.discard(files).catch(ignore);
      throw error;
    }
    await this.discard(files);
  }

  /** Removes the partial files that have not taken their names. */
  private discard(files: NewFile[]): Promise<void> {
    const unlanded = files.filter(({ hasLanded }) => !hasLanded);
    return forAll(unlanded, async (file) => {
      if (file.partial) await removeIfThere(this.context, file.partial).catch(unlessRefused);
      file.partial = undefined;
      file.made = undefined;
    });
  }

  /** A name is free on the target's word or, at the first look, if its folder was made just now. */
  private async withFreeNames(files: Found[], when: 'first look' | 'last look'): Promise<Found[]> {
    const { target, earlyLookUps } = this.context;
    const free = new Set<Found>();
    const look = async (found: Found): Promise<void> => {
      const early = when === 'first look' ? await earlyLookUps.take(found.to) : undefined;
      const stats = early
        ? early.stats
        : await target
            .lstat(found.to)
            .catch((error: unknown) => (isMissing(error) ? undefined : Promise.reject(error)));
      if (!stats) return void free.add(found);
      earlyLookUps.note(found.to, stats);
      found.fresh = false;
    };
    const isSure = ({ fresh }: Found): boolean => !!fresh && when === 'first look';
    await forAll(
      files.filter((found) => !isSure(found)),
      look,
    );
    return files.filter((found) => isSure(found) || free.has(found));
  }

  private creationOf({ stats }: Found): Creation {
    const { preserve, keepWritable } = this.context.options;
    const mode = (stats.mode & 0o777) | (preserve || keepWritable ? OWNER_READ_WRITE : 0);
    return {
      mode,
      attributes: preserve ? attributesOfCopy(this.context.options, stats, undefined) : undefined,
    };
  }
}
