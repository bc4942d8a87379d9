// A target is emptied or replaced only once its replacement is whole, unless the user or the server will have it so.
import { abortable } from '../../base/async';
import { ignore, reason } from '../../base/errors';
import { sameChecksum } from '../copy/compare';
import { type CopyContext, checking } from '../copy/context';
import {
  type Attributes,
  asRefusal,
  FileError,
  isOutOfRoom,
  isPolicy,
  type OpenFile,
  type OpenOptions,
  unlessRefused,
} from '../file-system';
import { attributesOfCopy, setWhatIsAllowed } from './attributes';
import { retryOnce } from './look-up';
import { openToFinish } from './open-to-finish';
import { displacesFolder, oldFileOf, type Permit, partialOf } from './permit';
import { afterRefusedRename, removeIfThere, renameOver } from './renaming';
import { createAnew, looksAlike } from './same-file';

const OWNER_READ_WRITE = 0o600;
/** A copy that takes longer than this looks again at the mode of the file that it replaces. */
const RECHECK_MILLISECONDS = 1000;

/** A file that has the first bytes of the source already. */
export interface StartingPoint {
  path: Buffer;
  offset: number;
  /** Nothing has shown it to be another file than the source, so it must never be cut short. */
  mayBeSource?: boolean;
}

type Opening = Pick<OpenOptions, 'scatter' | 'handles'>;

/** Where a file's bytes arrive: a partial file beside the target or, where that cannot be, the target itself. */
export class Landing {
  private hasOldAttributes: Promise<boolean> | undefined;
  private mayBeSource = false;
  /** The folder in its way may be half deleted, so the whole file stays, under its hidden name. */
  private mustStay = false;
  private readonly startedAt = Date.now();

  private constructor(
    private readonly context: CopyContext,
    private readonly permit: Permit,
    readonly path: Buffer,
    readonly file: OpenFile,
  ) {}

  get inPlace(): boolean {
    return this.path.equals(this.permit.to);
  }

  /** Gives undefined where the server allows no partial file, or none that could stand in for the old file. */
  static async beside(context: CopyContext, permit: Permit, opening: Opening): Promise<Landing | undefined> {
    const { target } = context;
    const old = oldFileOf(permit);
    const path = partialOf(context, permit);
    const mode = ((old ?? permit.stats).mode & 0o777) | OWNER_READ_WRITE;
    const creating = createAnew({ fs: target, path }, { mode, ...opening });
    const copying = old && target.copyExtendedAttributes(permit.to, path, creating);
    copying?.catch(ignore);
    const file = await creating.catch(asRefusal);
    if (file instanceof FileError) {
      // A vague failure may be a full disk. That is worth the risk only where there is nothing to lose.
      if (isPolicy(file) || (!permit.existing && !isOutOfRoom(file))) return undefined;
      throw explain(context, permit, file);
    }
    const landing = new Landing(context, permit, path, file);
    if (copying) landing.hasOldAttributes = copying;
    const outcome = await landing.takeOwnerAndMode(mode).catch((error: unknown) => error);
    if (outcome === true) return landing;
    await file.close().catch(ignore);
    await landing.discard();
    if (outcome === false) return undefined;
    throw outcome;
  }

  /**
   * How much of the target is right already. It is asked before a write in place, which would destroy a source
   * that is the same file by a hard link or under a name that nothing gives away. So a target that may be the
   * source is compared with it, and emptied only if it differs. Undefined means that it may be emptied.
   */
  static async safeStartInPlace(context: CopyContext, permit: Permit): Promise<number | undefined> {
    const { source, target, signal } = context;
    const old = oldFileOf(permit);
    if (!old) return undefined;
    const now = await source.stat(permit.from);
    const isChanging = now.size !== permit.stats.size || now.mtime !== permit.stats.mtime;
    if (!isChanging && !looksAlike(now, old)) return undefined;
    const { size } = await target.stat(permit.to);
    const ends = [
      { fs: source, path: permit.from },
      { fs: target, path: permit.to },
    ] as const;
    const same = await checking(context, sameChecksum(...ends, size, signal)).catch(asRefusal);
    if (!(same instanceof FileError)) return same ? size : undefined;
    // Writing a file over itself, with no truncation, leaves it as it was.
    if (size > now.size) throw same;
    return 0;
  }

  static async inPlace(context: CopyContext, permit: Permit, { handles }: Opening): Promise<Landing> {
    const { target, journal } = context;
    const { to, existing, isStream } = permit;
    if (!isStream) {
      await permit.beforeReplacing('in place');
      journal?.note('writing', to);
      // Opening a link or a device that is to be replaced would write through it.
      if (typeof existing === 'object' && (existing.kind === 'link' || existing.kind === 'other'))
        await removeIfThere(context, to);
    }
    const mode = (permit.stats.mode & 0o777) | OWNER_READ_WRITE;
    return new Landing(context, permit, to, await target.open(to, { access: 'replace', mode, handles }));
  }

  static async resume(
    context: CopyContext,
    permit: Permit,
    start: StartingPoint,
    opening: Opening,
  ): Promise<Landing> {
    const { path, offset, mayBeSource = false } = start;
    const isInPlace = path.equals(permit.to);
    if (isInPlace) {
      await permit.beforeReplacing('in place');
      context.journal?.note('writing', path);
    }
    const file = await (isInPlace && offset >= permit.stats.size
      ? openToFinish(context.target, path, opening.handles)
      : context.target.open(path, { access: 'update', ...opening, scatter: opening.scatter && !isInPlace }));
    const landing = new Landing(context, permit, path, file);
    landing.mayBeSource = mayBeSource;
    try {
      if (!isInPlace) await landing.catchUp();
      return landing;
    } catch (error) {
      await file.close().catch(ignore);
      throw error;
    }
  }

  /** Gives the file its final mode and times. A refusal is only mentioned, since the data is good. */
  async setFinalAttributes(): Promise<void> {
    const { target, signal, notice } = this.context;
    if (this.permit.isStream) return;
    if (this.hasOldAttributes && !(await abortable(this.hasOldAttributes, signal))) {
      const advice = 'use --inplace, which keeps it';
      throw new FileError('replace', target.describe(this.permit.to), 'its ACL could not be copied', advice);
    }
    const attributes = await this.finalAttributes();
    const refusal =
      attributes && (await setWhatIsAllowed((some) => this.file.setAttributes(some), attributes));
    if (refusal)
      notice(reason(new FileError('set the attributes of', target.describe(this.permit.to), refusal.cause)));
  }

  /** Gives the partial file the real name. False if the target will not have that, and is to be written in place. */
  async commit(): Promise<boolean> {
    const { context, permit } = this;
    if (this.inPlace) return true;
    this.mustStay = displacesFolder(permit);
    await context.retry(() => permit.beforeReplacing('by renaming'));
    this.mustStay = false;
    const refusal = await renameOver(context, this.path, permit).then(ignore, asRefusal);
    if (!refusal) return true;
    await this.discard();
    await afterRefusedRename(context, permit, refusal);
    return false;
  }

  /** Writes behind a failed one may have landed, and another program's resume would keep the hole. */
  async cutBackTo(size: number): Promise<void> {
    if (this.inPlace && !this.mayBeSource && !this.permit.isStream)
      await this.file.setAttributes({ size }).catch(ignore);
  }

  async discard(): Promise<void> {
    if (this.inPlace || this.mustStay) return;
    await this.hasOldAttributes?.catch(ignore);
    await removeIfThere(this.context, this.path).catch(unlessRefused);
  }

  private async finalAttributes(): Promise<Attributes | undefined> {
    const { preserve, keepWritable } = this.context.options;
    const { stats } = this.permit;
    const old = oldFileOf(this.permit);
    const withheld = OWNER_READ_WRITE & ~stats.mode;
    if (preserve) return attributesOfCopy(this.context.options, stats, old);
    if (old && this.inPlace) return undefined;
    if (old) {
      const isSlow = Date.now() - this.startedAt > RECHECK_MILLISECONDS;
      const now = isSlow ? await this.context.target.lstat(this.permit.to).catch(unlessRefused) : undefined;
      const mode = (now?.kind === 'file' ? now : old).mode & 0o7777;
      return mode === ((old.mode & 0o777) | OWNER_READ_WRITE) ? undefined : { mode };
    }
    const made =
      withheld && !keepWritable ? await retryOnce(() => this.file.stat()).catch(unlessRefused) : undefined;
    return made && { mode: made.mode & 0o777 & ~withheld };
  }

  /** The old file may have been given another owner or mode since the partial file was made. */
  private async catchUp(): Promise<void> {
    const { context, permit } = this;
    const old = oldFileOf(permit);
    if (!old) return this.narrowToSource();
    this.hasOldAttributes = context.target.copyExtendedAttributes(permit.to, this.path, Promise.resolve());
    this.hasOldAttributes.catch(ignore);
    if (!(await this.takeOwnerAndMode((old.mode & 0o777) | OWNER_READ_WRITE)))
      throw new FileError('resume', context.target.describe(permit.to), 'its owner cannot be kept');
  }

  /** The source may have been made private since the partial file was made. */
  private async narrowToSource(): Promise<void> {
    const made = await retryOnce(() => this.file.stat()).catch(unlessRefused);
    const mode = (made?.mode ?? 0) & ((this.permit.stats.mode & 0o777) | OWNER_READ_WRITE);
    if (made && mode !== (made.mode & 0o777))
      await setWhatIsAllowed((some) => this.file.setAttributes(some), { mode });
  }

  /** False if the server does not allow it. */
  private async takeOwnerAndMode(mode: number): Promise<boolean> {
    const { file, context, permit } = this;
    const old = oldFileOf(permit);
    if (!old) return true;
    try {
      const made = (await file.stat().catch(unlessRefused)) ?? (await context.target.lstat(this.path));
      const { uid, gid } = old;
      if (made.uid !== uid || made.gid !== gid) await retryOnce(() => file.setAttributes({ uid, gid }));
      if ((made.mode & 0o777) === mode || context.options.preserve) return true;
      // A chmod needs no room, so even a vague refusal of it is the server's way.
      return !(await setWhatIsAllowed((some) => file.setAttributes(some), { mode }));
    } catch (error) {
      const refusal = asRefusal(error);
      if (isPolicy(refusal)) return false;
      const advice = 'use --inplace, which keeps it';
      throw new FileError('keep the owner of', context.target.describe(permit.to), refusal.cause, advice);
    }
  }
}

/** Adds the likely cause and the way out to a failure to write a partial file. OpenSSH never says that a disk is full. */
export function explain({ target }: CopyContext, permit: Permit, error: FileError): FileError {
  const isVague = reason(error.cause) === 'the server reported a failure';
  const isDiskFull = isOutOfRoom(error);
  const advice = [
    ...(isVague ? ['its disk may be full, or a quota used up'] : []),
    ...(oldFileOf(permit) && (isVague || isDiskFull)
      ? ['--inplace writes over the old file, and needs no room for a second copy']
      : []),
  ];
  return advice.length === 0
    ? error
    : new FileError('write', target.describe(permit.to), error.cause, advice.join('; '));
}
