// The .trashinfo file of the freedesktop.org Trash specification, version 1.0.
import { fromKey, pathKey } from '../../base/byte-path';
import { timestamp } from '../../storage/log-file';

export interface TrashInfo {
  /** The path that the file had before it was deleted. */
  origin: Buffer;
  /** In local time, as the specification has it. */
  deletedAt: Date | undefined;
}

export function formatInfo(origin: Buffer, deletedAt: Date): Buffer {
  const escaped = pathKey(origin).replace(
    /[^\w/.~-]/g,
    (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`,
  );
  return Buffer.from(
    `[Trash Info]\nPath=${escaped}\nDeletionDate=${timestamp(deletedAt).replace(' ', 'T')}\n`,
  );
}

/**
 * Undefined unless the file has an absolute Path with no `.` or `..` in it. If a key is repeated, the first
 * one counts.
 */
export function parseInfo(bytes: Buffer): TrashInfo | undefined {
  const text = pathKey(bytes);
  const valueFor = (key: string): string =>
    text.match(new RegExp(`^${key} *= *([^\\r\\n]*)`, 'm'))?.[1] ?? '';
  const path = valueFor('Path').replace(/%([\da-f]{2})/gi, (_, hex) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
  if (!/^\/[^\0]*[^\0/]$/.test(path) || /\/\.\.?(\/|$)/.test(path)) return undefined;
  const deletedAt = new Date(valueFor('DeletionDate'));
  return { origin: fromKey(path), deletedAt: Number.isNaN(deletedAt.getTime()) ? undefined : deletedAt };
}
