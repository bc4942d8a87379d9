// The names of partial files: the hidden temp files that a copy writes and then renames,
// `.NAME.TAG.sshdeck-part`.
import { createHash, hash, randomBytes } from 'node:crypto';
import { fromKey, pathKey } from '../base/byte-path';
import type { PathSyntax } from './paths';

const SUFFIX = '.sshdeck-part';
const PARTIAL_NAME = /^\.(.+)\.([0-9a-f]{8})(?:\.old|\.[0-9a-f]{4})?\.sshdeck-part$/s;
/**
 * The most of the target's name to keep, so that a partial file's whole name stays under the usual limit of
 * 255 bytes.
 */
const NAME_BYTES = 200;

/** `crypto.hash` takes a third of the time of `createHash`, but is missing before Node 20.12. */
const sha256 = (text: string): string =>
  hash?.('sha256', text) ?? createHash('sha256').update(text).digest('hex');

export const digestOf = (...parts: string[]): string => sha256(parts.join('\0')).slice(0, 32);

export const tagOf = (...parts: string[]): string => digestOf(...parts).slice(0, 8);

/**
 * The path of the partial file for `target`. `tag` identifies the job, and `variant` the version of the
 * source.
 */
export function partialPath(paths: PathSyntax, target: Buffer, tag: string, variant?: number): Buffer {
  const name = paths.name(target);
  // Some file systems reject invalid UTF-8, so a long name is cut between characters.
  const start =
    name.length > NAME_BYTES
      ? `${name.slice(0, NAME_BYTES).replace(/[\xc0-\xff][\x80-\xbf]*$/, '')}~${tagOf(name)}`
      : name;
  const end = variant === undefined ? '' : `.${(variant & 0xffff).toString(16).padStart(4, '0')}`;
  return paths.join(paths.parent(target), `.${start}.${tag}${end}${SUFFIX}`);
}

/**
 * A number that differs between versions of a source, and goes into the partial file's name. Requests from a
 * killed run may reach the server much later. With a different name, they cannot write to or rename the
 * partial file of a newer version.
 */
export const variantFor = ({ size, mtime }: { size: number; mtime: number }): number =>
  (Math.round(mtime * 1000) + 257 * size) % 65_521;

/** A cheap test that rules out nearly all paths before `parsePartialName`. */
export const isPartialPath = (path: string): boolean => path.endsWith(SUFFIX);

/** Undefined if this is not a partial file's name. `name` is Latin-1, as from `pathKey`. */
export function parsePartialName(name: string): { targetName: string; tag: string } | undefined {
  if (!isPartialPath(name)) return undefined;
  const [, targetName, tag] = name.match(PARTIAL_NAME) ?? [];
  return targetName === undefined || tag === undefined ? undefined : { targetName, tag };
}

/** The tag in a partial file's name, or a random one for any other file. */
export const jobTagOf = (paths: PathSyntax, path: Buffer): string =>
  parsePartialName(paths.name(path))?.tag ?? randomBytes(4).toString('hex');

/**
 * The temporary name for the old file at `to`, while `from` takes its place on a server that cannot rename
 * over a file.
 */
export function asidePath(paths: PathSyntax, from: Buffer, to: Buffer): Buffer {
  const tag = jobTagOf(paths, from);
  return fromKey(`${pathKey(partialPath(paths, to, tag)).slice(0, -SUFFIX.length)}.old${SUFFIX}`);
}
