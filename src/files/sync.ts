import picomatch from 'picomatch';
import { mapLimited } from '../base/async';
import { fromKey, joinPath } from '../base/byte-path';
import { unlessMissing } from '../base/errors';
import { formatSize } from '../base/format';
import { printable } from '../base/text';
import { type Located, sameChecksum } from './copy/compare';
import { PARTIAL_SUFFIX } from './copy/landing';
import { type Entry, FileError, unlessRefused } from './file-system';
import type { JobSpec } from './job';
import { scanTree } from './tree';

export interface SyncOptions {
  delete?: boolean;
  exclude?: string[];
  checksum?: boolean;
}

export interface SyncStep {
  /** `replace` deletes something that is in the way of a thing of another kind. */
  action: 'add' | 'update' | 'replace' | 'delete';
  /** From the two folders, as `pathKey` gives it. */
  relative: string;
  entry: Entry;
}

export interface SyncPlan {
  source: Located;
  target: Located;
  steps: SyncStep[];
  /** If there are any, the plan deletes nothing. */
  problems: FileError[];
}

/** As in rsync: a pattern with no slash matches at any depth, a leading slash anchors it, a trailing one means folders. */
function excluder(patterns: string[]): (relative: string, entry: Entry) => boolean {
  const rules = patterns.filter(Boolean).map((pattern) => ({
    foldersOnly: pattern.endsWith('/'),
    matches: picomatch(
      pattern.replace(/(.)\/$/, '$1').replace(/^\/?/, (slash) => (slash ? '' : '**/')) || '**',
      { dot: true, nonegate: true },
    ),
  }));
  return (relative, { kind }) =>
    relative.endsWith(PARTIAL_SUFFIX) ||
    rules.some(
      ({ foldersOnly, matches }) =>
        (kind === 'folder' || !foldersOnly) && matches(fromKey(relative).toString()),
    );
}

const within = ({ fs, path }: Located, relative: string): Located => ({
  fs,
  path: joinPath(path, fromKey(relative)),
});

function ancestorsOf(relative: string): string[] {
  return [...relative.matchAll(/\//g)].map(({ index }) => relative.slice(0, index));
}

async function differs(
  a: Located,
  b: Located,
  [ours, theirs]: [Entry, Entry],
  checksum: boolean,
  signal: AbortSignal,
): Promise<boolean> {
  if (ours.kind === 'folder') return false;
  if (ours.kind === 'link') return !(await a.fs.readlink(a.path)).equals(await b.fs.readlink(b.path));
  if (ours.size !== theirs.size) return true;
  return checksum
    ? !(await sameChecksum(a, b, ours.size, signal))
    : Math.floor(ours.mtime) !== Math.floor(theirs.mtime);
}

/** Works out what would make the target folder a mirror of the source. It changes nothing. */
export async function planSync(
  source: Located,
  target: Located,
  options: SyncOptions,
  signal: AbortSignal,
): Promise<SyncPlan> {
  const problems: FileError[] = [];
  const isExcluded = excluder(options.exclude ?? []);
  /** Folders that hold something excluded, which must survive. */
  const sheltering = new Set<string>();
  const scan = async ({ fs, path }: Located, mayBeMissing: boolean): Promise<Map<string, Entry>> => {
    const stats = await (mayBeMissing ? unlessMissing(fs.stat(path)) : fs.stat(path));
    if (!stats) return new Map();
    if (stats.kind !== 'folder') throw new FileError('sync', fs.describe(path), 'it is not a folder');
    const wanted = (relative: string, entry: Entry): boolean => {
      if (!isExcluded(relative, entry)) return true;
      if (mayBeMissing) for (const folder of ancestorsOf(relative)) sheltering.add(folder);
      return false;
    };
    return scanTree(fs, path, { signal, wanted, onError: (error) => problems.push(error) });
  };
  const [ours, theirs] = await Promise.all([scan(source, false), scan(target, true)]);

  const compared = await mapLimited([...ours], 64, async ([relative, entry]): Promise<SyncStep[]> => {
    const other = theirs.get(relative);
    if (entry.kind === 'other') return [];
    if (other?.kind !== entry.kind) return [{ action: 'add', relative, entry }];
    const changed = await differs(
      within(source, relative),
      within(target, relative),
      [entry, other],
      options.checksum ?? false,
      signal,
    ).catch(unlessRefused);
    return changed === false ? [] : [{ action: 'update', relative, entry }];
  });

  const mayDelete = options.delete && problems.length === 0;
  const isReplaced = (relative: string): boolean =>
    ours.has(relative) && ours.get(relative)?.kind !== theirs.get(relative)?.kind;
  const removals = [...theirs].flatMap(([relative, entry]): SyncStep[] => {
    if (sheltering.has(relative) || ours.get(relative)?.kind === 'other') return [];
    // A file or link gives way to a thing of another kind. A folder and its contents do so only under --delete.
    if (isReplaced(relative) && entry.kind !== 'folder' && problems.length === 0)
      return [{ action: 'replace', relative, entry }];
    if (!mayDelete || (ours.has(relative) && !isReplaced(relative))) return [];
    return [
      {
        action: [relative, ...ancestorsOf(relative)].some(isReplaced) ? 'replace' : 'delete',
        relative,
        entry,
      },
    ];
  });
  const steps = [...removals, ...compared.flat()].sort(
    (a, b) => Number(a.relative > b.relative) - Number(a.relative < b.relative),
  );
  return { source, target, steps, problems };
}

/** The job that carries a plan out. */
export function syncJob({ source, target, steps }: SyncPlan): JobSpec {
  const taking = (...actions: SyncStep['action'][]): SyncStep[] =>
    steps.filter(({ action }) => actions.includes(action));
  const doomed = (action: SyncStep['action']): JobSpec['removeFirst'] =>
    taking(action).map(({ relative, entry }) => ({ path: within(target, relative).path, kind: entry.kind }));
  return {
    sources: [source.path],
    target: target.path,
    placing: 'as',
    recursive: true,
    preserve: true,
    clash: 'overwrite',
    only: [
      ...new Set(taking('add', 'update').flatMap(({ relative }) => [...ancestorsOf(relative), relative])),
    ],
    removeFirst: doomed('replace'),
    removeAfter: doomed('delete'),
  };
}

const MARKS = { add: '+', update: '~', replace: '-', delete: '-' };

export function describeStep({ action, relative, entry }: SyncStep): string {
  return `${MARKS[action]} ${printable(fromKey(relative))}${entry.kind === 'folder' ? '/' : ''}`;
}

export function describePlan({ steps }: SyncPlan): string {
  if (steps.length === 0) return 'nothing to do';
  const count = (mark: string): number => steps.filter(({ action }) => MARKS[action] === mark).length;
  const bytes = steps.reduce(
    (sum, { action, entry }) => sum + (MARKS[action] !== '-' && entry.kind === 'file' ? entry.size : 0),
    0,
  );
  return `${count('+')} to add, ${count('~')} to update, ${count('-')} to delete; ${formatSize(bytes)} to send`;
}
