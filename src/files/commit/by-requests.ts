// Carries out commit operations with a file system's own calls, local or SFTP. helper.py does the same on a
// server.
import { allEnded } from '../../base/async';
import { errorCode, ignore } from '../../base/errors';
import { missingAttributes } from '../decide/attributes';
import {
  type Attributes,
  asRefusal,
  FileError,
  type FileSystem,
  isMissing,
  retryOnce,
  unlessRefused,
} from '../file-system';
import { UNAVAILABLE } from '../helper/answer';
import { isUnchanged } from '../look/compare';
import { lookAt, lookByRequests } from '../look/look';
import { type Look, statsOrThrow } from '../look/results';
import {
  type Expectation,
  lostAttribute,
  type Operation,
  type Outcome,
  type PlaceOperation,
  type PlacingStep,
  VERBS,
} from './operations';

const DONE: Outcome = { state: 'done' };
const CHANGED: Outcome = { state: 'changed' };

/**
 * Whether what was seen at a path meets the expectation. An absent path always does. Throws if the path's
 * state is unknown.
 */
export function meetsExpectation(seen: Look, expected: Expectation): boolean {
  if (expected === 'anything') return true;
  const now = statsOrThrow(seen);
  return !now || (expected !== 'nothing' && isUnchanged(expected, now));
}

/**
 * Runs the request, with one retry after a generic failure. Resolves to its `FileError`, or to undefined on
 * success.
 */
const refusalOf = (request: () => Promise<void>): Promise<FileError | undefined> =>
  retryOnce(request).then(ignore, asRefusal);

/**
 * Sets as many attributes as the server allows: some refuse a mode but accept times. Returns the error for
 * the mode, and the error for the other attributes, each undefined on success.
 */
export async function setWhatIsAllowed(
  set: (attributes: Attributes) => Promise<void>,
  { mode, ...rest }: Attributes,
): Promise<{ ofMode?: FileError; ofRest?: FileError }> {
  if (mode === undefined && rest.mtime === undefined && rest.uid === undefined) return {};
  const refusal = await refusalOf(() => set({ mode, ...rest }));
  if (!refusal) return {};
  if (mode === undefined) return { ofRest: refusal };
  if (rest.mtime === undefined && rest.uid === undefined) return { ofMode: refusal };
  return { ofMode: await refusalOf(() => set({ mode })), ofRest: await refusalOf(() => set(rest)) };
}

export async function commitByRequests(fs: FileSystem, operations: Operation[]): Promise<Outcome[]> {
  // The paths are checked in one batch, because on some servers that takes a listing of their folder.
  const checked = operations.filter((each) => each.kind !== 'make folder' && looksFirst(each));
  const looks = await lookByRequests(
    fs,
    checked.map(({ path }) => path),
  );
  const seen = new Map(checked.map((operation, index) => [operation, looks[index]]));
  return allEnded(
    operations.map((operation) =>
      carryOut(fs, operation, seen.get(operation)).catch(
        (error: unknown): Outcome => ({ state: 'failed', error: asRefusal(error) }),
      ),
    ),
  );
}

/**
 * Whether the operation's path is checked before the batch starts. A file that replaces another takes time to
 * prepare, so its path is checked later, just before the rename.
 */
const looksFirst = (operation: Exclude<Operation, { kind: 'make folder' }>): boolean =>
  operation.expected !== 'anything' && !(operation.kind === 'place' && operation.replaces);

async function carryOut(fs: FileSystem, operation: Operation, seen: Look | undefined): Promise<Outcome> {
  const { path } = operation;
  switch (operation.kind) {
    case 'place':
      return place(fs, operation, seen);
    case 'remove': {
      if (seen && !meetsExpectation(seen, operation.expected)) return CHANGED;
      if (seen?.state === 'absent') return DONE;
      const refusal = await refusalOf(() =>
        fs.mutations.remove(path, operation.isFolder ? 'folder' : 'file'),
      );
      if (refusal && !isMissing(refusal) && (await lookAt(fs, path)).state !== 'absent') throw refusal;
      return DONE;
    }
    case 'update': {
      if (seen && (seen.state === 'absent' || !meetsExpectation(seen, operation.expected))) return CHANGED;
      const set = (attributes: Attributes): Promise<void> => fs.mutations.setAttributes(path, attributes);
      const { ofMode, ofRest } = await setWhatIsAllowed(set, operation.attributes);
      // Stat it again so that the caller can check: some servers, such as rclone, accept a new mode and
      // ignore it.
      const stats = seen && (await fs.lstat(path).catch(unlessRefused));
      return { state: 'done', stats, refusal: ofMode ?? ofRest };
    }
    case 'make folder': {
      const refusal = await fs.makeFolder(path, operation.mode).then(ignore, asRefusal);
      if (!refusal) return DONE;
      const now = await lookAt(fs, path);
      if (now.state === 'present') return { state: 'changed', stats: now.stats };
      if (errorCode(refusal) === 'EEXIST') return CHANGED;
      throw now.state === 'unknown' && !isMissing(refusal) ? now.cause : refusal;
    }
  }
}

async function place(fs: FileSystem, operation: PlaceOperation, seen: Look | undefined): Promise<Outcome> {
  const outcome = await tryToPlace(fs, operation, seen);
  if (outcome.state === 'done') return outcome;
  const { staged } = operation;
  return (await lookAt(fs, staged.path)).state === 'absent' ? { state: 'gone' } : outcome;
}

async function tryToPlace(
  fs: FileSystem,
  operation: PlaceOperation,
  seen: Look | undefined,
): Promise<Outcome> {
  const { path, expected, staged, attributes, replaces } = operation;
  const prepared =
    attributes || replaces ? await prepare(fs, operation) : { state: 'done' as const, stats: staged.stats };
  if (prepared.state !== 'done') return prepared;
  if (expected !== 'anything' && !meetsExpectation(seen ?? (await lookAt(fs, path)), expected))
    return CHANGED;
  const error = await refusalOf(() => fs.mutations.rename(staged.path, path));
  return error ? { state: 'failed', error, step: 'rename' } : prepared;
}

/**
 * Gives the staged file its attributes. chown comes first, since it clears set-id bits. chmod comes last,
 * since copying an ACL changes the mode.
 */
async function prepare(fs: FileSystem, operation: PlaceOperation): Promise<Outcome> {
  const { path, staged, attributes = {}, replaces, needsMode } = operation;
  const set = (some: Attributes): Promise<void> => fs.mutations.setAttributes(staged.path, some);
  const about = (cause: unknown, verb = VERBS.update): FileError =>
    new FileError(verb, fs.describe(path), cause);
  const failedAt = (step: PlacingStep, error: FileError): Outcome => ({ state: 'failed', error, step });
  const { uid, gid, ...rest } = missingAttributes(staged.stats, attributes);

  const ofOwner = uid === undefined ? undefined : await refusalOf(() => set({ uid, gid }));
  if (ofOwner) return failedAt('owner', about(ofOwner.cause));

  const copied =
    (replaces && (await fs.helper?.mutations.copyExtendedAttributes(path, staged.path))) || UNAVAILABLE;
  if (copied.state === 'failed') return failedAt('acl', about(copied.cause, 'keep the ACL of'));
  const lost = copied.state === 'done' ? copied.value : '';
  if (lost === 'ACL') return failedAt('acl', about('its ACL could not be copied', 'replace'));

  // Copying an ACL may have changed the staged file's mode, so stat it again.
  const current = copied.state === 'done' ? await fs.lstat(staged.path).catch(unlessRefused) : undefined;
  const { mode, atime, mtime } = current ? missingAttributes(current, attributes) : rest;
  const { ofMode, ofRest } = await setWhatIsAllowed(set, { mode, atime, mtime });
  if (ofMode && needsMode) return failedAt('mode', about(ofMode.cause));
  const refusal = ofMode ?? ofRest;
  const stats = mtime === undefined ? staged.stats : await fs.lstat(staged.path).catch(unlessRefused);
  return { state: 'done', stats, refusal: refusal ? about(refusal.cause) : lostAttribute(fs, path, lost) };
}
