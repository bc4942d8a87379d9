// Giving a whole partial file or link its real name, and what follows if the target will not have that.
import { parentOf } from '../../base/byte-path';
import { ignore, LinkError } from '../../base/errors';
import type { CopyContext } from '../copy/context';
import { asRefusal, FileError, isOutOfRoom, isPolicy, unlessRefused } from '../file-system';
import { partialPath } from '../partial-name';
import { isMissing, lookUp, retryOnce } from './look-up';
import { displacesFolder, type Permit, TargetChanged } from './permit';

/** Fails unless the file may now be written in place. */
export async function afterRefusedRename(
  { target, notice }: CopyContext,
  permit: Permit,
  refusal: FileError,
): Promise<void> {
  if (refusal instanceof TargetChanged) throw refusal;
  if (isMissing(refusal)) {
    const advice = 'if the server collects uploads, use --inplace';
    const failure = new FileError('write', target.describe(permit.to), 'its partial file has gone', advice);
    if (permit.existing) throw failure;
    return notice(failure.message);
  }
  // Only the rename shows that a target, such as a file mounted into a container, cannot be replaced. OpenSSH
  // gives no cause for that, so a lack of room is ruled out first.
  const room = isPolicy(refusal)
    ? undefined
    : await target.freeSpace(parentOf(permit.to)).catch(unlessRefused);
  if (isOutOfRoom(refusal) || (room !== undefined && room <= permit.stats.size)) throw refusal;
}

/** After a lost link it is sent again, so that a whole file need not be. If it may have worked, the caller must look. */
export async function renameOver(
  { target, retry }: CopyContext,
  partial: Buffer,
  permit: Permit,
): Promise<void> {
  const { to } = permit;
  let isSent = false;
  const isDone = await retry(async () => {
    if (isSent && !(await lookUp(target, partial))) return false;
    if (isSent) await permit.beforeReplacing('by renaming');
    isSent = true;
    await retryOnce(() => target.rename(partial, to));
    return true;
  });
  if (!isDone) throw new LinkError(`lost the answer to renaming ${target.describe(to)}`);
}

export async function removeIfThere({ target }: CopyContext, path: Buffer): Promise<void> {
  const refusal = await retryOnce(() => target.remove(path, 'file')).then(ignore, asRefusal);
  if (refusal && !isMissing(refusal)) throw refusal;
}

/** A link is made beside what it replaces and then renamed over it, as a file is. */
export async function landLink(context: CopyContext, permit: Permit, content: Buffer): Promise<void> {
  const { target, options, tag } = context;
  const { to, existing } = permit;
  if (existing && !options.inPlace && (await target.canRename())) {
    const partial = partialPath(to, tag);
    await removeIfThere(context, partial).catch(unlessRefused);
    await target.link('symbolic', content, partial);
    try {
      await context.retry(() => permit.beforeReplacing('by renaming'));
      return await renameOver(context, partial, permit);
    } catch (error) {
      if (!displacesFolder(permit)) await removeIfThere(context, partial).catch(ignore);
      throw error;
    }
  }
  if (existing) {
    await permit.beforeReplacing('in place');
    await removeIfThere(context, to);
  }
  // It is there already if the link was lost before the answer came.
  await target.link('symbolic', content, to).catch(async (error: unknown) => {
    const refusal = asRefusal(error);
    if (!(await target.readlink(to).catch(unlessRefused))?.equals(content)) throw refusal;
  });
}
