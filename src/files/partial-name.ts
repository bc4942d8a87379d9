// The hidden names under which things are built until they are whole: `.NAME.TAG.sshdeck-part`.
import { createHash, hash, randomBytes } from 'node:crypto';
import { fromKey, pathKey } from '../base/byte-path';
import type { Paths } from './paths';

const SUFFIX = '.sshdeck-part';
const PARTIAL_NAME = /^\.(.+)\.([0-9a-f]{8})(?:\.old|\.[0-9a-f]{4})?\.sshdeck-part$/s;
/** With the rest of a partial file's name, this stays under the usual limit of 255 bytes. */
const NAME_BYTES = 200;

/** `hash` takes a third of the time, and came with Node 20.12. */
const sha256 = (text: string): string =>
  hash?.('sha256', text) ?? createHash('sha256').update(text).digest('hex');

export const digestOf = (...parts: string[]): string => sha256(parts.join('\0')).slice(0, 32);

export const tagOf = (...parts: string[]): string => digestOf(...parts).slice(0, 8);

/** The tag says which job the file belongs to. A `variant` tells one try at the file from another. */
export function partialPath(paths: Paths, target: Buffer, tag: string, variant?: number): Buffer {
  const name = paths.name(target);
  // Some file systems take only whole characters, so a cut is made before one and not within it.
  const start =
    name.length > NAME_BYTES
      ? `${name.slice(0, NAME_BYTES).replace(/[\xc0-\xff][\x80-\xbf]*$/, '')}~${tagOf(name)}`
      : name;
  const end = variant === undefined ? '' : `.${(variant & 0xffff).toString(16).padStart(4, '0')}`;
  return paths.join(paths.parent(target), `.${start}.${tag}${end}${SUFFIX}`);
}

/**
 * A variant for one version of a source. What a killed run had sent may reach a server much later, and must not
 * then be written into the partial file of a newer version, or give it its name.
 */
export const variantFor = ({ size, mtime }: { size: number; mtime: number }): number =>
  (Math.round(mtime * 1000) + 257 * size) % 65_521;

/** A quick test, which spares nearly all paths a closer look. */
export const isPartialPath = (path: string): boolean => path.endsWith(SUFFIX);

/** Takes a name as `pathKey` gives it. */
export function parsePartialName(name: string): { targetName: string; tag: string } | undefined {
  const [, targetName, tag] = (isPartialPath(name) && name.match(PARTIAL_NAME)) || [];
  return targetName === undefined || tag === undefined ? undefined : { targetName, tag };
}

/** Where an old file waits while a server that cannot rename over it gives the new one its name. */
export function asidePath(paths: Paths, from: Buffer, to: Buffer): Buffer {
  const tag = parsePartialName(paths.name(from))?.tag ?? randomBytes(4).toString('hex');
  return fromKey(`${pathKey(partialPath(paths, to, tag)).slice(0, -SUFFIX.length)}.old${SUFFIX}`);
}
