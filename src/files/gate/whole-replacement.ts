// A small file that replaces another, written in one go. It takes only the plain case, and leaves the rest to `Landing`.
import { abortable, deferred } from '../../base/async';
import { ignore, LinkError } from '../../base/errors';
import type { CopyContext } from '../copy/context';
import {
  type Attributes,
  asRefusal,
  type Creation,
  FileError,
  type Stats,
  unlessRefused,
} from '../file-system';
import { attributesOfCopy } from './attributes';
import { type Permit, TargetChanged } from './permit';
import { afterRefusedRename, removeIfThere } from './renaming';

const OWNER_READ_WRITE = 0o600;

/** Writes the partial file, and gives its attributes as the target states them. Undefined if that was refused. */
export type Fill = (creation: Creation) => Promise<Stats | undefined>;

/** What arrived; or that the target has to be written in place; or, if undefined, that nothing has changed. */
export type Replaced = Stats | 'in place' | undefined;

interface Replacement {
  permit: Permit;
  old: Stats;
  partial: Buffer;
}

export async function replaceWhole(
  context: CopyContext,
  replacement: Replacement,
  fill: Fill,
): Promise<Replaced> {
  const { permit, partial } = replacement;
  let isRenaming = false;
  try {
    const made = await fillAsOld(context, replacement, fill);
    await permit.beforeReplacing('by renaming');
    isRenaming = true;
    await context.target.rename(partial, permit.to);
    return made;
  } catch (error) {
    if (error instanceof LinkError) throw error;
    await removeIfThere(context, partial).catch(error instanceof FileError ? unlessRefused : ignore);
    const refusal = asRefusal(error);
    if (refusal instanceof TargetChanged) throw refusal;
    // A failure with no stated cause may pass, and `Landing` asks twice before it believes one.
    if (!isRenaming || refusal.code === 'EIO') return undefined;
    await afterRefusedRename(context, permit, refusal);
    return 'in place';
  }
}

/** Gives the partial file the old one's owner, ACL and mode. */
async function fillAsOld(
  context: CopyContext,
  { permit, old, partial }: Replacement,
  fill: Fill,
): Promise<Stats> {
  const { target, options, signal } = context;
  const created = deferred();
  const copying = target.copyExtendedAttributes(permit.to, partial, created.promise);
  copying.catch(ignore);
  // Until it has the old file's group, its own group may do no more than anyone.
  const mode = (old.mode & 0o707) | (old.mode & (old.mode << 3) & 0o070) | OWNER_READ_WRITE;
  let made: Stats | undefined;
  try {
    made = await fill({ mode, onCreated: created.resolve });
  } finally {
    created.resolve();
    await abortable(copying, signal);
  }
  if (made?.kind !== 'file' || made.size !== permit.stats.size)
    throw new FileError('write', target.describe(partial), 'it is not whole');
  if (!(await copying))
    throw new FileError('replace', target.describe(permit.to), 'its ACL could not be copied');
  const hasOwner = made.uid === old.uid && made.gid === old.gid;
  if (!hasOwner) await target.setAttributes(partial, { uid: old.uid, gid: old.gid });
  const last: Attributes = options.preserve
    ? attributesOfCopy(options, permit.stats, old)
    : { mode: old.mode & 0o7777 };
  if (options.preserve || !hasOwner || last.mode !== (made.mode & 0o7777) || last.mode !== mode)
    await target.setAttributes(partial, last);
  return options.preserve && context.journal ? target.lstat(partial) : made;
}
