// What a commit can be asked to do. Each operation states what it expects to find, and is safe to run twice.
import { fromKey } from '../../base/byte-path';
import { printable } from '../../base/text';
import type { Attributes } from '../../sftp/codec';
import { FileError } from '../file-error';
import type { Describer, Listed, Stats } from '../stats';

/** A path that has become free meets any expectation, except that of an update. */
export type Expectation = 'anything' | 'nothing' | Stats;

/** Gives a staged file, link or folder the name `path`, after giving it whichever of the `attributes` it lacks. */
export interface Place {
  kind: 'place';
  path: Buffer;
  expected: Expectation;
  staged: Listed;
  attributes?: Attributes;
  /** It takes over the ACL and extended attributes of the file at `path`. */
  replaces?: boolean;
  /** A refused mode stops it. Otherwise that is only mentioned, as refused times are. */
  needsMode?: boolean;
}

export type Operation =
  | Place
  | { kind: 'remove'; path: Buffer; expected: Expectation; isFolder?: boolean }
  /** Sets as many of the attributes as are allowed. With `anything`, a link is followed. */
  | { kind: 'update'; path: Buffer; expected: Expectation; attributes: Attributes }
  | { kind: 'make folder'; path: Buffer; mode: number };

export const PLACING_STEPS = ['owner', 'acl', 'mode', 'rename'] as const;
export type PlacingStep = (typeof PLACING_STEPS)[number];

export type Outcome =
  /** `stats` are those of what was placed, or of what was updated as expected. `refusal` is about an attribute. */
  | { state: 'done'; stats?: Stats; refusal?: FileError }
  /** Something other than what was expected is there. For a folder that was to be made, `stats` say what. */
  | { state: 'changed'; stats?: Stats }
  /** What was to be placed is no longer where it was staged. An earlier try may have placed it. */
  | { state: 'gone' }
  | { state: 'failed'; error: FileError; step?: PlacingStep };

/** For messages. */
export const VERBS: Record<Operation['kind'], string> = {
  place: 'rename to',
  remove: 'delete',
  update: 'set the attributes of',
  'make folder': 'make the folder',
};

/** Takes what `copyExtendedAttributes` gave. */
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
