// Plans what a sync deletes from its target.
import { posix } from 'node:path';
import { childOf, type Located, type Reader, type Stats } from '../file-system';
import { ancestorsOf } from '../paths';
import { IGNORE_FILE } from './excludes';
import { homesAmong, ownKeysWithin } from './guards';
import type { Pairs, Survey } from './survey';

export interface Removal {
  /** `replace` deletes an entry to make way for a source of another kind, such as a folder for a file. */
  action: 'delete' | 'replace';
  /** The path relative to the target folder, in Latin-1 as from `pathKey`. */
  relative: string;
  entry: Stats;
  /**
   * The root of the deleted subtree that this entry is in, as the source would spell its path. The source
   * either lacks that path, or has something of another kind there.
   */
  under: string;
  /** This entry is the root of that subtree, and a source takes its name. */
  givesName?: boolean;
}

export function planRemovals(ours: Survey, theirs: Survey, pairs: Pairs, mayDelete: boolean): Removal[] {
  let parents: Set<string> | undefined;
  const holdsAnything = (folder: string): boolean => {
    parents ??= new Set([...theirs.entries.keys()].map((relative) => posix.dirname(relative)));
    return parents.has(folder);
  };
  const emptied = new Map<string, Pick<Removal, 'action' | 'under'>>();

  const fateOf = (
    relative: string,
    entry: Stats,
    isSheltering: boolean,
  ): Omit<Removal, 'relative' | 'entry'> | undefined => {
    const name = pairs.sourceOf(relative);
    if (name === undefined) {
      const parent = posix.dirname(relative);
      const ourParent = parent === '.' ? parent : pairs.sourceOf(parent);
      const isMirrored = ourParent === '.' || ours.entries.get(ourParent ?? '')?.kind === 'folder';
      if (!mayDelete || !isMirrored) return emptied.get(parent);
      return { action: 'delete', under: posix.join(ourParent ?? '', posix.basename(relative)) };
    }
    const kind = ours.entries.get(name)?.kind;
    if (kind === entry.kind || kind === 'other') return undefined;
    // A file or symlink may be replaced by an entry of another kind. A folder that is not empty may be
    // replaced only under --delete.
    const givesWay =
      entry.kind === 'folder'
        ? !isSheltering && (mayDelete || !holdsAnything(relative))
        : !ours.incomplete.unlisted.has(name);
    return givesWay ? { action: 'replace', under: name, givesName: true } : undefined;
  };

  const removals: Removal[] = [];
  for (const [relative, entry] of theirs.entries) {
    const isSheltering = theirs.incomplete.excluded.has(relative) || theirs.incomplete.unlisted.has(relative);
    const fate = fateOf(relative, entry, isSheltering);
    if (fate && entry.kind === 'folder') emptied.set(relative, { action: fate.action, under: fate.under });
    if (fate && !isSheltering) removals.push({ ...fate, relative, entry });
  }
  return removals;
}

/**
 * Spares the target's .gitignore in a folder that the source lacks, if the folder holds excluded files. Its
 * rules may be what excludes them, and without it the next sync would delete them.
 */
export function spareIgnoreFiles(ours: Survey, theirs: Survey, removals: Removal[]): Removal[] {
  return removals.filter(({ relative }) => {
    const folder = posix.dirname(relative);
    return !(
      posix.basename(relative) === IGNORE_FILE &&
      theirs.incomplete.excluded.has(folder) &&
      !ours.entries.has(folder)
    );
  });
}

/**
 * Drops from the removals each home folder's .ssh, and the folders above it, so that a sync cannot lock
 * anyone out.
 */
export async function spareSshKeys(
  target: Located<Reader>,
  removals: Removal[],
  notices: string[],
): Promise<Removal[]> {
  const pattern = /(?:^|\/)\.ssh(?=\/|$)/i;
  const holders = removals.flatMap(({ relative }) =>
    pattern.test(relative) ? relative.split(pattern, 1) : [],
  );
  const [homes, linked] = await Promise.all([
    homesAmong(target, [...new Set(holders)]),
    removals.length > 0 ? ownKeysWithin(target) : [],
  ]);
  // A home is recognised as the folder that sessions start in, but a server may start them elsewhere. So also
  // spare the `.ssh` of any target that would lose its authorized_keys.
  if (removals.some(({ relative }) => relative === '.ssh/authorized_keys')) homes.push('');
  const folders = homes.map((home) => posix.join(home, '.ssh'));
  const isWithin = (relative: string, folder: string): boolean =>
    `${relative}/`.toLowerCase().startsWith(`${folder}/`.toLowerCase());
  const candidates = [...new Set([...folders, ...linked])];
  const spared = candidates.filter(
    (path) =>
      removals.some(({ relative }) => isWithin(relative, path)) &&
      !candidates.some((other) => other.length < path.length && isWithin(path, other)),
  );
  if (spared.length === 0) return removals;
  for (const path of spared)
    notices.push(
      `sparing ${target.fs.describe(childOf(target, path).path)}: it holds the keys of an account`,
    );
  const above = new Set(spared.flatMap(ancestorsOf));
  const isSpared = ({ relative }: Removal): boolean =>
    above.has(relative) || spared.some((path) => isWithin(relative, path));
  // If a folder cannot be deleted to make way for a source, leave all its contents too.
  const blocked = new Set(
    removals.filter((step) => step.givesName && isSpared(step)).map(({ under }) => under),
  );
  return removals.filter((step) => !isSpared(step) && !blocked.has(step.under));
}
