import { kindOfLetter, kindOfMode } from '../../base/file-mode';
import type { Attributes } from '../../sftp/codec';
import type { Stats } from '../file-system';

const TYPE_BITS = { file: 0o100000, folder: 0o040000, link: 0o120000, other: 0 };

/**
 * Converts SFTP attributes, with defaults for any that are missing. If the mode has no type, the `ls -l` line
 * gives it.
 */
export function toStats(
  { size = 0, mode, mtime = 0, atime = mtime, uid, gid }: Attributes,
  longName?: Buffer,
): Stats {
  if (mode !== undefined && mode >> 12) return { kind: kindOfMode(mode), size, mode, mtime, atime, uid, gid };
  const kind = kindOfLetter(longName?.toString('latin1', 0, 1) ?? '');
  const permissions = mode ?? (kind === 'folder' ? 0o755 : 0o644);
  return { kind, size, mode: TYPE_BITS[kind] | permissions, mtime, atime, uid, gid };
}
