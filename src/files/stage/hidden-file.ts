// Creating the partial file for a large copy, and deciding when to write in place instead.
import { commitOne, discard } from '../commit/commit';
import type { Context } from '../context';
import { hasSameOwner, stagingMode } from '../decide/attributes';
import {
  FileError,
  type FileSystem,
  isNotAllowed,
  isOutOfRoom,
  retryOnce,
  type Stats,
  unlessRefused,
} from '../file-system';
import { oldFileOf, partialOf, type Write, withDiskFullAdvice } from './write';

/**
 * Runs an exclusive `create`. If that fails, whatever has the name is removed, and it is tried again. An
 * existing name is never opened, since it could be a symlink to another file.
 */
export async function createAnew<T>(fs: FileSystem, path: Buffer, create: () => Promise<T>): Promise<T> {
  const made = await create().catch(unlessRefused);
  if (made !== undefined) return made;
  await discard(fs, path);
  return retryOnce(create);
}

/**
 * Call this when a partial file cannot be created. It returns if writing in place is acceptable instead, and
 * otherwise throws.
 */
export function allowInPlace(context: Context, write: Write, refusal: FileError): void {
  // A generic failure may be a full disk, so it leads to writing in place only if there is no old file to
  // lose.
  const isAllowed = isNotAllowed(refusal) || (write.existing.state === 'absent' && !isOutOfRoom(refusal));
  if (!isAllowed) throw withDiskFullAdvice(context, write, refusal);
}

/**
 * Tests whether the file can be opened for writing. False only if that is forbidden. Some servers truncate a
 * file on such an open, so call this only if a true result leads to writing it in place.
 */
export async function mayWriteTo(fs: FileSystem, path: Buffer): Promise<boolean> {
  try {
    await (await fs.open(path, { access: 'update' })).close();
    return true;
  } catch (error) {
    if (error instanceof FileError) return !isNotAllowed(error);
    throw error;
  }
}

/** Whether the old file has another owner than ours, so that chown should be tested before a long copy. */
export async function mayLoseOwner({ target, sizes }: Context, write: Write): Promise<boolean> {
  const old = oldFileOf(write);
  if (!old || write.stats.size < sizes.resumable || !target.hasRealFiles) return false;
  return !hasSameOwner(old, await target.user());
}

export function createEmpty(context: Context, write: Write): Promise<Stats> {
  const { target, policy } = context;
  const path = partialOf(context, write);
  const mode = stagingMode(policy, write.stats, oldFileOf(write));
  return createAnew(target, path, () => target.createWhole({ path, data: Buffer.alloc(0), mode }));
}

/**
 * Whether the file has to be written in place to keep its owner. It tests chown on the partial file, whose
 * stats are `made`.
 */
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
  return outcome.state === 'done' && isNotAllowed(outcome.refusal) && mayWriteTo(target, write.to);
}
