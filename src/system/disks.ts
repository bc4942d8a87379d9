// How the disks of the systems differ.
import { type FSWatcher, type PathLike, realpathSync, renameSync, type Stats, watch } from 'node:fs';
import { chmod, lstat, rename, stat } from 'node:fs/promises';
import { sleep, sleepSync } from '../base/async';
import { fromKey, pathKey } from '../base/byte-path';
import { errorCode, ignore } from '../base/errors';
import { nativePath, withSlashes } from './local-paths';
import { isLinux, isWindows } from './platform';

/** The numbers that Linux's statfs gives for ext4, XFS, Btrfs, tmpfs, overlayfs, ZFS and F2FS. */
const OWN_DISKS = new Set([0xef53, 0x58465342, 0x9123683e, 0x01021994, 0x794c7630, 0x2fc12fc1, 0xf2f52010]);
const TYPE_BITS = 0o170000;
const FOLDER = 0o040000;
const OWNER_WRITE = 0o200;
const RENAME_PAUSES_MILLISECONDS = [0, 20, 80, 300, 600];
const DRIVE_MILLISECONDS = 1000;

/** Windows has ACLs in their place, and a file is only marked as read-only or not. */
export const disksHaveModes = !isWindows;

/** By statfs's type. False where that cannot be told. */
export const isOwnDisk = (type: number): boolean => isLinux && OWN_DISKS.has(type >>> 0);

/** Node says 666 of every file and folder on Windows. They count as having the usual modes. */
export function modeOf({ mode }: Pick<Stats, 'mode'>): number {
  if (disksHaveModes) return mode;
  const type = mode & TYPE_BITS;
  return type | (type === FOLDER ? 0o755 : mode & OWNER_WRITE ? 0o644 : 0o444);
}

/** With slashes on every system, and fit for node:fs. */
export function realPathWithSlashes(path: PathLike): Buffer {
  return fromKey(withSlashes(pathKey(realpathSync.native(path, 'buffer'))));
}

const mayBeInUse = (error: unknown): boolean => /^(EPERM|EBUSY|EACCES)$/.test(errorCode(error) ?? '');

/** Waits as `renameOver` does, and leaves a read-only file alone. */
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

/** Windows will not replace a file that is read-only, or that a virus scanner has open for a moment. */
export async function renameOver(from: PathLike, to: PathLike): Promise<void> {
  let wasReadOnly = false;
  for (const pause of isWindows ? RENAME_PAUSES_MILLISECONDS : []) {
    const refusal = await rename(from, to).catch((error: unknown) => error);
    if (!refusal) return;
    if (!mayBeInUse(refusal)) break;
    const old = await lstat(to).catch(ignore);
    if (old?.isFile() && !(old.mode & OWNER_WRITE))
      wasReadOnly = await chmod(to, 0o644).then(
        () => true,
        () => false,
      );
    await sleep(pause);
  }
  await rename(from, to).catch(async (error: unknown) => {
    if (wasReadOnly) await chmod(to, 0o444).catch(ignore);
    throw error;
  });
}

/** Such as `C:`. One that is slow to answer is a network drive, and is listed too. */
export async function listDrives(): Promise<string[]> {
  const names = [...'ABCDEFGHIJKLMNOPQRSTUVWXYZ'].map((letter) => `${letter}:`);
  const late = sleep(DRIVE_MILLISECONDS).then(() => true);
  const answers = names.map((name) => Promise.race([stat(`${name}\\`).catch(ignore), late]));
  const found = await Promise.all(answers);
  return names.filter((_, index) => found[index]);
}

/**
 * To be called for each folder of a tree. Names are as `pathKey` gives them. Windows will not rename a folder while one
 * within it is watched, so there the top's watcher serves for all, and gives paths.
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
