import {
  closeSync,
  fchmodSync,
  fsyncSync,
  lstatSync,
  mkdirSync,
  openSync,
  readlinkSync,
  realpathSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { Failure, reason } from '../base/errors';
import { renameOverSync } from '../system/disks';

const MAX_LINKS = 40;

/**
 * Follows symlinks at the last component of a path. Unlike realpath, it also follows one whose target is
 * missing.
 */
export function followLinks(path: string): string {
  let current = path;
  for (let links = 0; lstatSync(current, { throwIfNoEntry: false })?.isSymbolicLink(); links++) {
    if (links === MAX_LINKS) throw new Failure('too many levels of symbolic links');
    current = resolve(realpathSync(dirname(current)), readlinkSync(current));
  }
  return current;
}

/**
 * Replaces a file atomically, by writing a temp file and renaming it. A symlink is followed, and the file
 * keeps its mode. A new file gets mode 600. `durable: false` skips the fsync, for files that are rewritten
 * often and are safe to lose.
 */
export function writeAtomically(path: string, data: string | Buffer, { durable = true } = {}): void {
  let temporary: string | undefined;
  try {
    const target = followLinks(path);
    mkdirSync(dirname(target), { recursive: true, mode: 0o700 });
    // The leading dot keeps the temp file from matching an ssh_config `Include dir/*`.
    temporary = join(dirname(target), `.${basename(target)}.${process.pid}.tmp`);
    const descriptor = openSync(temporary, 'w', 0o600);
    try {
      writeFileSync(descriptor, data);
      fchmodSync(descriptor, (statSync(target, { throwIfNoEntry: false })?.mode ?? 0o600) & 0o7777);
      if (durable) fsyncSync(descriptor);
    } finally {
      closeSync(descriptor);
    }
    renameOverSync(temporary, target);
  } catch (error) {
    if (temporary) rmSync(temporary, { force: true });
    throw new Failure(`write ${path}: ${reason(error)}`);
  }
}
