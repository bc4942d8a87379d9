// What a commit can be asked to do. Each operation states what it expects to find, and is safe to run twice.
import { fromKey } from '../../base/byte-path';
import { printable } from '../../base/text';
import type { Attributes } from '../../sftp/codec';
import { FileError } from '../file-error';
import type { Describer, Listed, Stats } from '../stats';

/**
 * What must be at the path for an operation to go ahead. An absent path meets any expectation, except for an
 * update.
 */
export type Expectation = 'anything' | 'nothing' | Stats;

/**
 * Renames a staged file, symlink or folder to `path`, after setting any of the `attributes` that it lacks.
 */
export interface PlaceOperation {
  kind: 'place';
  path: Buffer;
  expected: Expectation;
  staged: Listed;
  attributes?: Attributes;
  /** Copy the ACL and extended attributes of the existing file at `path` onto the staged file. */
  replaces?: boolean;
  /** Fail if the chmod is refused. Otherwise that is only reported as a `refusal`, as it is for times. */
  needsMode?: boolean;
}

export type Operation =
  | PlaceOperation
  | { kind: 'remove'; path: Buffer; expected: Expectation; isFolder?: boolean }
  /** Sets as many of the attributes as are allowed. With `expected: 'anything'`, a symlink is followed. */
  | { kind: 'update'; path: Buffer; expected: Expectation; attributes: Attributes }
  | { kind: 'make folder'; path: Buffer; mode: number };

export const PLACING_STEPS = ['owner', 'acl', 'mode', 'rename'] as const;
export type PlacingStep = (typeof PLACING_STEPS)[number];

export type Outcome =
  /**
   * `stats` are those of what was placed or updated, if known. `refusal` is set if an attribute could not be
   * set.
   */
  | { state: 'done'; stats?: Stats; refusal?: FileError }
  /**
   * The path did not hold what was expected, so nothing was done. For 'make folder', `stats` describe what is
   * there.
   */
  | { state: 'changed'; stats?: Stats }
  /** The staged file no longer exists. An earlier attempt, whose reply was lost, may have renamed it. */
  | { state: 'gone' }
  | { state: 'failed'; error: FileError; step?: PlacingStep };

/** The verb for each operation in error messages. */
export const VERBS: Record<Operation['kind'], string> = {
  place: 'rename to',
  remove: 'delete',
  update: 'set the attributes of',
  'make folder': 'make the folder',
};

/**
 * The error for an extended attribute that `copyExtendedAttributes` could not copy. Undefined if `name` is
 * empty.
 */
export function lostAttribute(fs: Describer, path: Buffer, name: string): FileError | undefined {
  if (name === '') return undefined;
  const why = `its attribute ${printable(fromKey(name.slice(0, 255)))} could not be kept`;
  return new FileError('replace', fs.describe(path), why);
}

export const removalOf = ({ path, stats }: Listed): Operation => ({
  kind: 'remove',
  path,
  expected: stats,
  isFolder: stats.kind === 'folder',
});
