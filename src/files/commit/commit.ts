// The only step of a transfer that renames, removes, truncates or changes attributes. Its callers make the
// decisions.
import { mapLimited } from '../../base/async';
import { inGroupsOf } from '../../base/lists';
import { FileError, type FileSystem, isDenied } from '../file-system';
import { MANY_FILES } from '../helper/helper';
import { fallBackToRequests } from '../helper/standing-in';
import { commitByRequests } from './by-requests';
import { type Operation, type Outcome, VERBS } from './operations';

const OPERATIONS_IN_BATCH = 1024;
const BATCHES_AT_ONCE = 4;

const wasDenied = (outcome: Outcome): boolean => outcome.state === 'failed' && isDenied(outcome.error);

/** The operations must not depend on each other, since they may be carried out in any order. */
export async function commit(fs: FileSystem, operations: Operation[]): Promise<Outcome[]> {
  if (operations.length <= OPERATIONS_IN_BATCH)
    return operations.length > 0 ? commitBatch(fs, operations) : [];
  const batches = [...inGroupsOf(OPERATIONS_IN_BATCH, operations)];
  return (await mapLimited(batches, BATCHES_AT_ONCE, (batch) => commitBatch(fs, batch))).flat();
}

async function commitBatch(fs: FileSystem, batch: Operation[]): Promise<Outcome[]> {
  const { helper } = fs;
  // Replacing a file needs the helper anyway, to copy the old file's ACL. So count such a batch as large
  // enough for the helper, however small it is.
  const weight = batch.some((operation) => operation.kind === 'place' && operation.replaces)
    ? MANY_FILES
    : batch.length;
  const answer = helper?.isWorthAsking(weight) ? await helper.mutations.commit(batch) : undefined;
  return fallBackToRequests(batch, answer, wasDenied, (rest) => commitByRequests(fs, rest));
}

export async function commitOne(fs: FileSystem, operation: Operation): Promise<Outcome> {
  return (await commitBatch(fs, [operation]))[0] as Outcome;
}

/** The error for an operation's outcome, or undefined if it succeeded in full. */
export function failureOf(
  fs: FileSystem,
  { kind, path }: Operation,
  outcome: Outcome,
): FileError | undefined {
  const because = (why: string): FileError => new FileError(VERBS[kind], fs.describe(path), why);
  switch (outcome.state) {
    case 'done':
      return outcome.refusal;
    case 'changed':
      return because(kind === 'make folder' ? 'that name is taken' : 'it has changed since it was listed');
    case 'gone':
      return because('what was to take that name has gone');
    case 'failed':
      return outcome.error;
  }
}

/** Commits the operations, and throws the first error unless all succeeded in full. */
export async function commitOrFail(fs: FileSystem, operations: Operation[]): Promise<void> {
  for (const [index, outcome] of (await commit(fs, operations)).entries()) {
    const failure = failureOf(fs, operations[index] as Operation, outcome);
    if (failure) throw failure;
  }
}

/**
 * Removes sshdeck's own partial files. A failure is ignored, since a leftover is only clutter, which the next
 * run finds.
 */
export async function discard(fs: FileSystem, ...paths: Buffer[]): Promise<void> {
  await commit(
    fs,
    paths.map((path) => ({ kind: 'remove', path, expected: 'anything' })),
  );
}
