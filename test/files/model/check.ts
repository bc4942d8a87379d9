// Plays one case of the model, and checks its rules after every change to a disk and at the end of each run.
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { chance, makeUpStory } from './generator';
import { isPartial, Rules } from './rules';
import { BACKUPS, World } from './world';

const FAULTS = ['kill', 'kill after', 'kill after', 'cut', 'cut after', 'fail', 'fail'];
/** The only reasons for which a run with no fault may fail: the command itself asks for what cannot be. */
const REFUSALS =
  /it is a folder|something else has that name|same name there|name that is the same there|has the same name|resume |link that leads|replace another source|a link to the very thing|half written|--max-delete|levels of symbolic|realpath target:\/(w|outside|:)/;

const wasKilled = ({ log }) => log.some((line) => line.startsWith('killed'));

async function checkedRun(world, fault, meddlesAfterPlan = false) {
  let rules = new Rules(world);
  let broken = null;
  world.watch = () => {
    broken ??= rules.broken();
    if (broken && !world.log.includes(broken)) world.log.push(broken);
  };
  // A plan may wait in the queue. What it then deletes must still be lacking in the source.
  const planned = ({ steps }) => {
    const doomed = steps.find(
      ({ action, entry, relative }) =>
        action === 'delete' && entry.kind === 'file' && !relative.includes('/'),
    );
    if (
      !meddlesAfterPlan ||
      !doomed ||
      world.overlaps ||
      world.source.disk.peek(`${world.from}/${doomed.relative}`) ||
      !world.applyChange({ disk: 0, path: `${world.from}/${doomed.relative}`, data: world.content() })
    )
      return;
    rules = Object.assign(new Rules(world), { inexact: () => undefined });
  };
  const status = await world.run(fault, planned);
  // On a server, or after a kill as it was made, a folder that the user has changed may no longer be known for
  // the copy. Then this is a first run.
  const mayBeLost = world.target.isRemote || wasKilled(world);
  if (world.hasLostItsFolder && world.hasMeddled && mayBeLost && !broken) return 'over';
  broken ??= status === 'ok' ? rules.inexact() : undefined;
  broken ??= fault ? undefined : rules.halfWritten();
  if (broken) throw new Error(status === 'ok' ? `${broken}, with status 0` : broken);
  return status;
}

/** A link that is named as a source is followed, and may lead to a file that the same copy writes. */
const writesOverItsSource = ({ source, sources, to }) =>
  sources
    .map((path) => source.disk.peek(path))
    .some((node) => node?.kind === 'link' && node.data.startsWith(`${to}/`));

/** Through a link to the folder that holds the sources, a folder's target can be one of those sources. */
const isLedBackToSources = ({ target, from }, message = '') =>
  /it is the source itself$/.test(message) &&
  [...target.disk.walk().values()].some(({ kind, data }) => kind === 'link' && data === from);

/** As with cp, a file cannot be written through a link whose folder is missing, or is a file. */
function isWriteThroughDeadEnd({ target }, message = '') {
  const [, path] = message.match(/^open target:(\S+): (ENOENT|ENOTDIR)$/) ?? [];
  return [...target.disk.walk().values()].some(({ kind, data }) => kind === 'link' && data === path);
}

/** The runs that meet faults. Those of a story are followed, and otherwise they are made up and added to it. */
async function playFaults(world, story) {
  const { random, command } = world;
  const isMadeUp = !story.runs;
  const makeUpRun = () => ({
    fault: random.oneIn(5) ? undefined : random.pick(FAULTS),
    addsAfterPlan: random.oneIn(4),
    changes: [],
  });
  story.runs ??= Array.from({ length: 1 + random.below(3) }, makeUpRun);
  for (const { fault: kind, addsAfterPlan, changes } of story.runs) {
    const fault = kind && { kind, at: 1 + random.below(random.pick([30, 80, 200])) };
    const status = await checkedRun(world, fault, addsAfterPlan);
    if (status === 'over' || (status === 'ok' && command.kind !== 'sync')) return 'over';
    for (const change of changes) world.applyChange(change);
    for (let count = isMadeUp ? random.below(3) : 0; count > 0; count--)
      changes.push(...world.makeUpChanges().filter((change) => world.applyChange(change)));
  }
  return 'unfinished';
}

async function play(world, story) {
  const { command, source, target } = world;
  if (command.kind === 'sync') await world.dryRun();
  if ((await playFaults(world, story)) === 'over') return;
  world.mend();
  if ((await checkedRun(world)) !== 'ok') {
    const unexplained = world.errors.find(
      (message) => !REFUSALS.test(message) && !/same file|same folder|inside/.test(message),
    );
    const mayBeStuck =
      world.overlaps ||
      ((world.hasHardLinks || writesOverItsSource(world)) && /it changed while/.test(unexplained)) ||
      isWriteThroughDeadEnd(world, unexplained) ||
      isLedBackToSources(world, unexplained) ||
      (world.trouble === 'chmod' && command.kind === 'sync') ||
      (world.trouble === 'rename' && command.backs) ||
      (world.trouble.includes('owner') &&
        (command.inPlace || command.clash === 'resume' || command.answer === 'resume') &&
        /EACCES/.test(unexplained));
    if (unexplained && !mayBeStuck) throw new Error(`a run with no fault fails: ${unexplained}`);
    return;
  }
  // A backup that a kill left under its hidden name is cleared only if its file is backed up again.
  const isOrphanedBackup = (path) => world.hasMeddled && `/${path}`.startsWith(`${BACKUPS}/`);
  // Where `A/` is copied and the target calls it `a/`, which is excluded, it is never seen there. So it is with rsync.
  const copiesUnseen = command.options?.exclude[0] === 'a/' && target.disk.fold('A') === 'a';
  const isUnseen = (path) => copiesUnseen && path.includes('/a/');
  // A move by renaming has no tag to give the link that tests a server, so no rerun finds one that a kill left.
  const isTestLink = (path) => command.kind === 'move' && wasKilled(world) && path.includes('/.link-');
  const isExcused = (path) => isOrphanedBackup(path) || isUnseen(path) || isTestLink(path);
  const litter = [source, target]
    .flatMap(({ disk }) => [...disk.walk().keys()])
    .find((path) => isPartial(path) && !isExcused(path));
  const records = readdirSync(world.stateFolder, { recursive: true }).filter((name) => name.includes('/'));
  if (litter || records.length > 0) throw new Error(`a rerun leaves ${litter ?? records} behind`);
  if (command.kind !== 'sync' || copiesUnseen) return;
  await world.run(undefined, ({ steps }) => {
    if (steps.length > 0)
      throw new Error(`the sync does not settle: ${steps[0].action} ${steps[0].relative}`);
  });
}

/**
 * Throws, with all that happened, if a rule is broken. The seed sets the budgets, the order of calls and where each
 * fault falls. With no story it makes one up too, and the failure prints it, to be kept in test/fixtures/stories.
 */
export async function checkCase(seed, scratch, given = undefined) {
  const stateFolder = mkdtempSync(`${scratch}/state-`);
  const story = given ?? makeUpStory(chance(seed));
  const world = new World(story, chance(-seed), stateFolder);
  const { stackTraceLimit } = Error;
  // Most of the time would go into the stacks of refusals.
  Error.stackTraceLimit = Number(process.env.MODEL_STACKS ?? 0);
  try {
    await play(world, story);
  } catch (error) {
    error.message = [`seed ${seed}: ${error.message}`, JSON.stringify(story), ...world.log].join('\n');
    throw error;
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
    rmSync(stateFolder, { recursive: true, force: true });
  }
}
