// File system behaviour that differs between Linux, macOS and Windows.
import { type FSWatcher, type PathLike, realpathSync, renameSync, type Stats, watch } from 'node:fs';
import { chmod, lstat, rename, stat } from 'node:fs/promises';
import { sleep, sleepSync } from '../base/async';
import { fromKey, pathKey } from '../base/byte-path';
import { errorCode, ignore } from '../base/errors';
import { nativePath, withSlashes } from './local-paths';
import { isLinux, isWindows } from './platform';

/** The numbers that Linux's statfs gives for ext4, XFS, Btrfs, tmpfs, overlayfs, ZFS and F2FS. */
const LOCAL_DISK_TYPES = new Set([
  0xef53, 0x58465342, 0x9123683e, 0x01021994, 0x794c7630, 0x2fc12fc1, 0xf2f52010,
]);
const TYPE_BITS = 0o170000;
const FOLDER = 0o040000;
const OWNER_WRITE = 0o200;
const RENAME_PAUSES_MILLISECONDS = [0, 20, 80, 300, 600];
const DRIVE_MILLISECONDS = 1000;

/** Whether files have Unix modes. Windows has ACLs instead, and only a read-only flag shows in the mode. */
export const disksHaveModes = !isWindows;

/**
 * Whether a statfs type is a known local file system, and so not a network or FUSE mount. Always false
 * outside Linux.
 */
export const isLocalDiskType = (type: number): boolean => isLinux && LOCAL_DISK_TYPES.has(type >>> 0);

/**
 * A file's mode. On Windows, Node reports 666 for every writable file and folder, so 755, 644 or 444 is
 * substituted.
 */
export function modeOf({ mode }: Pick<Stats, 'mode'>): number {
  if (disksHaveModes) return mode;
  const type = mode & TYPE_BITS;
  if (type === FOLDER) return type | 0o755;
  return type | (mode & OWNER_WRITE ? 0o644 : 0o444);
}

/** realpath, with forward slashes on every system. The result can be passed to node:fs. */
export function realPathWithSlashes(path: PathLike): Buffer {
  return fromKey(withSlashes(pathKey(realpathSync.native(path, 'buffer'))));
}

const mayBeInUse = (error: unknown): boolean => /^(EPERM|EBUSY|EACCES)$/.test(errorCode(error) ?? '');

/**
 * The synchronous `renameOver`. It retries on Windows in the same way, but does not clear a read-only flag.
 */
export function renameOverSync(from: string, to: string): void {
  for (const pause of isWindows ? RENAME_PAUSES_MILLISECONDS : []) {
    try {
      renameSync(from, to);
      return;
    } catch (error) {
      if (!mayBeInUse(error)) throw error;
      sleepSync(pause);
    }
  }
  renameSync(from, to);
}

/**
 * Renames over an existing file. Windows refuses that if the file is read-only, or while a virus scanner has
 * it open, so there the flag is cleared and the rename is retried a few times.
 */
export async function renameOver(from: PathLike, to: PathLike): Promise<void> {
  let wasReadOnly = false;
  for (const pause of isWindows ? RENAME_PAUSES_MILLISECONDS : []) {
    const refusal = await rename(from, to).catch((error: unknown) => error);
    if (!refusal) return;
    if (!mayBeInUse(refusal)) break;
    // If the lstat fails, there is no read-only flag to clear, and the rename is just retried.
    const old = await lstat(to).catch(ignore);
    if (old?.isFile() && !(old.mode & OWNER_WRITE))
      wasReadOnly = await chmod(to, 0o644).then(
        () => true,
        () => false,
      );
    await sleep(pause);
  }
  await rename(from, to).catch(async (error: unknown) => {
    // The rename's error is the one to report, even if the flag cannot be restored.
    if (wasReadOnly) await chmod(to, 0o444).catch(ignore);
    throw error;
  });
}

/**
 * The Windows drives that exist, such as `C:`. A drive that is slow to answer is taken for a network drive,
 * and listed.
 */
export async function listDrives(): Promise<string[]> {
  const names = [...'ABCDEFGHIJKLMNOPQRSTUVWXYZ'].map((letter) => `${letter}:`);
  const late = sleep(DRIVE_MILLISECONDS).then(() => true);
  const answers = names.map((name) => Promise.race([stat(`${name}\\`).catch(ignore), late]));
  const found = await Promise.all(answers);
  return names.filter((_, index) => found[index]);
}

/**
 * Watches one folder of a tree; call it for each folder. `onName` gets names as Latin-1, like `pathKey`.
 * Windows cannot rename a folder while a subfolder is watched, so there only the top folder gets a watcher,
 * which is recursive and reports relative paths. For the other folders the result is then undefined.
 */
export function watchFolder(
  path: Buffer,
  isTop: boolean,
  onName: (name: string | null) => void,
): FSWatcher | undefined {
  if (isWindows && !isTop) return undefined;
  const options = { encoding: 'latin1', recursive: isWindows } as const;
  return watch(nativePath(path), options, (_, name) => onName(name && withSlashes(name)));
}
