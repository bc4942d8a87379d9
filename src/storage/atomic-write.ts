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

/** Like realpath, but a link to a file that does not exist yet is followed too. */
export function followLinks(path: string): string {
  let current = path;
  for (let links = 0; lstatSync(current, { throwIfNoEntry: false })?.isSymbolicLink(); links++) {
    if (links === MAX_LINKS) throw new Failure('too many levels of symbolic links');
    current = resolve(realpathSync(dirname(current)), readlinkSync(current));
  }
  return current;
}

/**
 * Replaces a file in one step, through any symlink and keeping its mode. A new file is private.
 * `durable: false` skips the wait for the disk, for files that are rewritten often and safe to lose.
 */
export function writeAtomically(path: string, data: string | Buffer, { durable = true } = {}): void {
  let temporary: string | undefined;
  try {
    const target = followLinks(path);
    mkdirSync(dirname(target), { recursive: true, mode: 0o700 });
    // The dot keeps it out of an `Include dir/*`.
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
