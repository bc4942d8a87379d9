import { allEnded } from '../../base/async';
import { pathKey } from '../../base/byte-path';
import { ignore } from '../../base/errors';
import { commitOne } from '../commit/commit';
import {
  childOf,
  FileError,
  type FileSystem,
  type Located,
  type Reader,
  unlessRefused,
} from '../file-system';
import type { JobSpec } from '../job';
import { looksAlike } from '../look/compare';
import { realPathOf } from '../look/look';
import { markerProbe } from '../transfer/marker';
import { PLANNING_TAG } from './apply';
import { makePlan, type Probes, type SyncOptions, type SyncPlan, type SyncScope } from './plan';

export { describePlan, describeStep, emptyingWarning } from './describe';
export { leaveOut, leftOutBy } from './leave-out';
export type { SyncOptions, SyncPlan, SyncScope } from './plan';

/**
 * Plans a sync that is going to be run. Planning may create and remove a marker file, or chmod a file to its
 * current mode.
 */
export function planSync(
  source: Located,
  target: Located,
  options: SyncOptions,
  signal: AbortSignal,
  onNotice: (text: string) => void = ignore,
  scope?: SyncScope,
): Promise<SyncPlan> {
  const probes: Probes = {
    isSameFolder: markerProbe(source.fs, target.fs, PLANNING_TAG),
    async takesModes({ path, stats }) {
      const attributes = { mode: stats.mode & 0o7777 };
      // The top folder may be reached through a symlink.
      const expected = path.equals(target.path) ? 'anything' : stats;
      const outcome = await commitOne(target.fs, { kind: 'update', path, expected, attributes });
      return outcome.state !== 'done' || !outcome.refusal;
    },
  };
  return makePlan(source, target, options, { probes, signal, onNotice, scope });
}

/**
 * Plans a dry run, with no writes. Folders of different accounts count as the same only if their paths and
 * stats match.
 */
export async function previewSync(
  source: Located<Reader>,
  target: Located<Reader>,
  options: SyncOptions,
  signal: AbortSignal,
  onNotice: (text: string) => void = ignore,
): Promise<SyncPlan<Reader>> {
  const describe = ({ fs }: Located<Reader>, path: Buffer) =>
    allEnded([realPathOf(fs, path), fs.stat(path).catch(unlessRefused)]);
  const probes: Probes = {
    async isSameFolder(sourceFolder, targetFolder) {
      const [[ourPath, ours], [theirPath, theirs]] = await allEnded([
        describe(source, sourceFolder),
        describe(target, targetFolder),
      ]);
      return ourPath.equals(theirPath) && !!ours && !!theirs && looksAlike(ours, theirs);
    },
    takesModes: async () => true,
  };
  const plan = await makePlan(source, target, options, { probes, signal, onNotice });
  const foreseen = plan.steps
    .filter((step) => 'isBlocked' in step)
    .map(
      ({ relative }) =>
        new FileError('write', target.fs.describe(childOf(target, relative).path), 'it is a folder'),
    );
  return { ...plan, problems: [...plan.problems, ...foreseen] };
}

/** The job that carries a plan out. */
export function syncJob({ source, target, options }: SyncPlan<Reader>): JobSpec {
  return {
    sources: [source.path],
    target: target.path,
    placing: 'as',
    recursive: true,
    preserve: true,
    clash: 'overwrite',
    backupDir: options.backupDir,
    sync: options,
  };
}

/** A stored sync is planned again, since either folder may have changed. */
export async function replan(
  source: FileSystem,
  target: FileSystem,
  spec: JobSpec,
  signal: AbortSignal,
): Promise<SyncPlan> {
  await Promise.all([source.connect(signal), target.connect(signal)]);
  const [from = spec.target] = spec.sources;
  const to = { fs: target, path: spec.target };
  const removable = new Set(
    [...(spec.removeFirst ?? []), ...(spec.removeAfter ?? [])].map(({ path }) => pathKey(path)),
  );
  const plan = await planSync(
    { fs: source, path: from },
    to,
    spec.sync ?? { delete: removable.size > 0 },
    signal,
  );
  if (spec.sync) return plan;
  // A job from the first release has its steps stored, but not its excludes. So the new plan is limited to
  // those steps.
  const copied = new Set(spec.only);
  const steps = plan.steps.filter((step) =>
    'under' in step ? removable.has(pathKey(childOf(to, step.relative).path)) : copied.has(step.relative),
  );
  const emptiesTarget = plan.emptiesTarget && steps.some((step) => 'under' in step);
  return { ...plan, steps, emptiesTarget, retimed: [], partials: new Map() };
}
