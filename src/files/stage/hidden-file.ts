// Making the hidden file that a large copy goes into.
import { commitOne, discard } from '../commit/commit';
import type { Context } from '../context';
import { hasSameOwner, stagingMode } from '../decide/attributes';
import {
  FileError,
  type FileSystem,
  isOutOfRoom,
  isPolicy,
  retryOnce,
  type Stats,
  unlessRefused,
} from '../file-system';
import { explain, oldFileOf, partialOf, type Write } from './write';

/** Whatever has the name is removed and never opened, since it could be a link to somewhere else. */
export async function createAnew<T>(fs: FileSystem, path: Buffer, create: () => Promise<T>): Promise<T> {
  const made = await create().catch(unlessRefused);
  if (made !== undefined) return made;
  await discard(fs, path);
  return retryOnce(create);
}

/** Throws, unless the refusal of a partial file means that the target is to be written in place. */
export function allowInPlace(context: Context, write: Write, refusal: FileError): void {
  // A vague failure may be a full disk. That is worth the risk only where there is nothing to lose.
  const isAllowed = isPolicy(refusal) || (write.existing.state === 'absent' && !isOutOfRoom(refusal));
  if (!isAllowed) throw explain(context, write, refusal);
}

/** False only on the server's word. It is asked only where the file would otherwise be written in place. */
export async function mayWriteTo(fs: FileSystem, path: Buffer): Promise<boolean> {
  try {
    await (await fs.open(path, { access: 'update' })).close();
    return true;
  } catch (error) {
    if (error instanceof FileError) return !isPolicy(error);
    throw error;
  }
}

/** Whether it is worth finding out, before a long copy, that the old file's owner can be kept. */
export async function mayLoseOwner({ target, sizes }: Context, write: Write): Promise<boolean> {
  const old = oldFileOf(write);
  if (!old || write.stats.size < sizes.resumable || !target.isOrdinary) return false;
  return !hasSameOwner(old, await target.user());
}

export function createEmpty(context: Context, write: Write): Promise<Stats> {
  const { target, policy } = context;
  const path = partialOf(context, write);
  const mode = stagingMode(policy, write.stats, oldFileOf(write));
  return createAnew(target, path, () => target.createWhole({ path, data: Buffer.alloc(0), mode }));
}

/** Whether only a write in place would keep the old file's owner, as tried on the partial file that was `made`. */
export async function ownerNeedsInPlace(context: Context, write: Write, made: Stats): Promise<boolean> {
  const { target } = context;
  const old = oldFileOf(write);
  if (!old || write.newOwner || hasSameOwner(old, made)) return false;
  const attributes = { uid: old.uid, gid: old.gid };
  const outcome = await commitOne(target, {
    kind: 'update',
    path: partialOf(context, write),
    expected: made,
    attributes,
  });
  return outcome.state === 'done' && isPolicy(outcome.refusal) && mayWriteTo(target, write.to);
}
