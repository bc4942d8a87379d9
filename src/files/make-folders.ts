import { commitOne, failureOf } from './commit/commit';
import type { Operation } from './commit/operations';
import { FileError, type FileSystem } from './file-system';
import { lookThrough } from './look/look';

/** Creates a folder and any missing parents, like `mkdir -p`. */
export async function makeFolders(fs: FileSystem, path: Buffer, mode: number): Promise<void> {
  const existing = await lookThrough(fs, path);
  if (existing?.kind === 'folder') return;
  const parent = fs.paths.parent(path);
  if (existing || parent.equals(path))
    throw new FileError('make the folder', fs.describe(path), 'that name is taken');
  await makeFolders(fs, parent, mode);
  const operation: Operation = { kind: 'make folder', path, mode };
  const outcome = await commitOne(fs, operation);
  const isThere =
    outcome.state === 'done' || (outcome.state === 'changed' && outcome.stats?.kind === 'folder');
  if (!isThere) throw failureOf(fs, operation, outcome);
}
