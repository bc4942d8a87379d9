// Renames that the user asks for in the deck. They may be many at once, and never overwrite anything.
import { randomBytes } from 'node:crypto';
import { pathKey } from '../../base/byte-path';
import { zip } from '../../base/lists';
import { asRefusal, FileError, type FileSystem, isMissing, type Stats } from '../file-system';
import { foldName } from '../name-folding';
import { commit, failureOf } from './commit';
import type { Operation } from './operations';

export interface Move {
  from: Buffer;
  to: Buffer;
  stats: Stats;
}

export const reversed = ({ from, to, stats }: Move): Move => ({ from: to, to: from, stats });

const randomTag = (): string => randomBytes(4).toString('hex');

/** Returns for each move its error, or undefined on success. The moves must not depend on each other. */
export async function moveEach(fs: FileSystem, moves: Move[]): Promise<(FileError | undefined)[]> {
  const operations = moves.map(
    ({ from, to, stats }): Operation => ({
      kind: 'place',
      path: to,
      expected: 'nothing',
      staged: { path: from, stats },
    }),
  );
  return zip(operations, await commit(fs, operations)).map(([operation, outcome]) =>
    outcome.state === 'changed'
      ? new FileError('rename to', fs.describe(operation.path), 'that name is taken')
      : failureOf(fs, operation, outcome),
  );
}

/**
 * Makes all the moves or, if one fails, undoes the others. If a file's old name is also some move's new name,
 * as in swapping `a` and `b` or renaming `a` to `A`, the file goes through a temporary name. Some servers
 * would otherwise delete it, since they start a rename by removing whatever is at the new name.
 */
export async function moveAll(fs: FileSystem, moves: Move[]): Promise<void> {
  const wanted = new Set(moves.map(({ to }) => foldName(pathKey(to))));
  const tag = randomTag();
  const detours: Move[] = [];
  const arrivals = moves.map((move, index) => {
    if (!wanted.has(foldName(pathKey(move.from)))) return move;
    const name = `${fs.paths.name(move.from).slice(0, 200)}.renaming-${tag}-${index}`;
    const between = fs.paths.join(fs.paths.parent(move.from), name);
    detours.push({ ...move, to: between });
    return { ...move, from: between };
  });
  const done: Move[][] = [];
  for (const phase of [detours, arrivals]) {
    const failures = await moveEach(fs, phase);
    done.unshift(phase.filter((_, index) => !failures[index]));
    const failure = failures.find(Boolean);
    if (!failure) continue;
    let stuck: FileError | undefined;
    for (const made of done) stuck = (await moveEach(fs, made.map(reversed))).find(Boolean) ?? stuck;
    if (stuck) failure.message += `; and not all could be put back: ${stuck.message}`;
    throw failure;
  }
}

/**
 * Whether a rename from one folder to the other could work. It renames a name that does not exist, and so
 * changes nothing: Linux reports EXDEV for different mounts before it looks for the file. On other systems
 * the result is true, and only the real rename fails.
 */
export async function mayRenameBetween(fs: FileSystem, from: Buffer, to: Buffer): Promise<boolean> {
  const name = `.sshdeck-${randomTag()}${randomTag()}`;
  const refusal = await fs.mutations
    .rename(fs.paths.join(from, name), fs.paths.join(to, `${name}-2`))
    .catch(asRefusal);
  return isMissing(refusal);
}
