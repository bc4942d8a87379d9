import { fromKey, joinPath, nameOf, parentOf, pathKey } from '../../base/byte-path';
import { type Attributes, type OpenFile, type OpenOptions, type Stats, unlessRefused } from '../file-system';
import type { Located } from './compare';
import type { FileOptions } from './context';
import { digestOf } from './resume-store';

const OWNER_READ_WRITE = 0o600;
/** With the rest of a partial file's name, this stays under the usual limit of 255 bytes. */
const NAME_BYTES = 200;
export const PARTIAL_SUFFIX = '.sshdeck-part';

/** The same copy always uses the same name, so running it again leaves nothing behind. */
export function partialPath(source: Located, target: Buffer): Buffer {
  const name = nameOf(target);
  const tag = digestOf(source.fs.id, pathKey(source.path), pathKey(name)).slice(0, 8);
  // Some file systems take only whole characters, so a cut is made before one and not within it.
  const start =
    name.length > NAME_BYTES
      ? pathKey(name)
          .slice(0, NAME_BYTES)
          .replace(/[\xc0-\xff][\x80-\xbf]*$/, '')
      : pathKey(name);
  return joinPath(parentOf(target), fromKey(`.${start}.${tag}${PARTIAL_SUFFIX}`));
}

export interface LandingPlan {
  target: Located;
  partial: Buffer;
  source: Stats;
  /** What is at the target now. */
  existing: Stats | undefined;
  open: Pick<OpenOptions, 'scatter' | 'handles'>;
}

/** Where a file's bytes arrive: a partial file beside the target or, where that cannot be, the target itself. */
export class Landing {
  private constructor(
    private readonly plan: LandingPlan,
    readonly path: Buffer,
    readonly file: OpenFile,
  ) {}

  get inPlace(): boolean {
    return this.path.equals(this.plan.target.path);
  }

  /** Gives undefined where a partial file is not allowed, or could not stand in for the file that it would replace. */
  static async beside(plan: LandingPlan): Promise<Landing | undefined> {
    const { target, partial, source, existing } = plan;
    if ((existing && existing.kind !== 'file') || !(await target.fs.canRename())) return undefined;
    const mode = ((existing ?? source).mode & 0o777) | OWNER_READ_WRITE;
    const create = (): Promise<OpenFile | undefined> =>
      target.fs.open(partial, { access: 'create', mode, ...plan.open }).catch(unlessRefused);
    // Whatever has the name is removed and never opened, since it could be a link to somewhere else.
    const file = (await create()) ?? (await target.fs.remove(partial, 'file').then(create, unlessRefused));
    if (!file) return undefined;
    const landing = new Landing(plan, partial, file);
    try {
      if (existing) await landing.takeOn(existing, mode);
      return landing;
    } catch (error) {
      await file.close().catch(unlessRefused);
      unlessRefused(error);
      return landing.discard();
    }
  }

  static async inPlace(plan: LandingPlan): Promise<Landing> {
    const { fs, path } = plan.target;
    const mode = (plan.source.mode & 0o777) | OWNER_READ_WRITE;
    return new Landing(
      plan,
      path,
      await fs.open(path, { access: 'replace', mode, handles: plan.open.handles }),
    );
  }

  static async resume(plan: LandingPlan, path: Buffer): Promise<Landing> {
    const scatter = plan.open.scatter && !path.equals(plan.target.path);
    return new Landing(
      plan,
      path,
      await plan.target.fs.open(path, { access: 'update', ...plan.open, scatter }),
    );
  }

  /** Gives the file its final mode and times. A refusal is returned, since the data is good all the same. */
  async dress({ preserve, keepWritable }: FileOptions): Promise<Error | undefined> {
    const { source, existing } = this.plan;
    const withheld = OWNER_READ_WRITE & ~source.mode;
    let attributes: Attributes | undefined;
    try {
      if (existing && existing.kind !== 'file') return undefined;
      if (preserve) attributes = { mode: source.mode & 0o777, atime: source.atime, mtime: source.mtime };
      else if (existing && !this.inPlace && (existing.mode & 0o7600) !== OWNER_READ_WRITE)
        attributes = { mode: existing.mode & 0o7777 };
      else if (!existing && withheld && !keepWritable)
        attributes = { mode: (await this.file.stat()).mode & 0o777 & ~withheld };
      if (attributes) await this.file.setAttributes(attributes);
      return undefined;
    } catch (error) {
      return unlessRefused(error) ?? (error as Error);
    }
  }

  /** Gives the partial file the real name. False if the target will not have it. */
  async commit(): Promise<boolean> {
    const { fs, path } = this.plan.target;
    return this.inPlace || ((await fs.rename(this.path, path).then(() => true, unlessRefused)) ?? false);
  }

  async discard(): Promise<undefined> {
    if (!this.inPlace) await this.plan.target.fs.remove(this.path, 'file').catch(unlessRefused);
    return undefined;
  }

  private async takeOn({ uid, gid }: Stats, mode: number): Promise<void> {
    const made = await this.file.stat();
    if (made.uid !== uid || made.gid !== gid) await this.file.setAttributes({ uid, gid });
    if ((made.mode & 0o777) !== mode) await this.file.setAttributes({ mode });
  }
}
