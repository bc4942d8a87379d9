// Renames that a person asks for in the deck: many at once, and never over anything.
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

/** Gives the failure of each, or undefined. They must not depend on each other. */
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
 * All of them or, after a refusal, none. One may take the name that another gives up, or another spelling of its own.
 * Those go by way of a third name, since some servers rename over a name by removing it first.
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
 * Whether a rename could lead from one folder to the other. It changes nothing, since it renames a name that is not
 * there: Linux refuses two mounts before it looks. Other systems say yes, and refuse only the real rename.
 */
export async function mayRenameBetween(fs: FileSystem, from: Buffer, to: Buffer): Promise<boolean> {
  const name = `.sshdeck-${randomTag()}${randomTag()}`;
  const refusal = await fs.mutations
    .rename(fs.paths.join(from, name), fs.paths.join(to, `${name}-2`))
    .catch(asRefusal);
  return isMissing(refusal);
}
