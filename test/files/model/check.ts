// Runs one case of the model, and checks the gate's rules after every change to a disk and at the end of each run.
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { posix } from 'node:path';
import { World } from './world';

const FAULTS = ['kill', 'kill after', 'kill after', 'cut', 'cut after', 'fail', 'fail'];
const EXCLUDED = {
  '*.log': (relative) => relative.endsWith('.log'),
  '/b': (relative) => relative === 'b',
  'a/': (relative, kind) => kind === 'folder' && posix.basename(relative) === 'a',
};
/** The only reasons for which a run with no fault may fail: the command itself asks for what cannot be. */
const REFUSALS =
  /it is a folder|something else has that name|same name there|name that is the same there|has the same name|resume |link that leads|replace another source|a link to the very thing|--max-delete|levels of symbolic|realpath target:\/(w|outside|:)/;

const isPartial = (path) => path.includes('.sshdeck-part');
const unnumbered = (path) => path.replace(/ \(\d+\)(?=(\.\w+)?$)/, '');
const copyOf = (tree) => new Map([...tree].map(([path, node]) => [path, { ...node }]));
const describe = (tree) =>
  [...tree].map(([path, { kind, data, mode }]) => `  ${path} ${kind} ${mode.toString(8)} ${data}`);

/** What one run may and may not do, judged from the disks as they were when it began. */
class Rules {
  constructor(world) {
    const { source, target, command } = world;
    this.world = world;
    this.choice = command.clash === 'ask' ? command.answer : command.clash;
    this.before = new Map([source.disk, target.disk].map((disk) => [disk, copyOf(disk.walk())]));
    this.wanted = [...copyOf(source.disk.walk(world.from))].filter(([relative]) => this.isWanted(relative));
    // A copy follows a link that it is given by name.
    if (command.kind === 'copy' && command.shape === 'entries') this.followNamedLinks();
    this.sourcePaths = new Set(this.wanted.map(([relative]) => `${world.from}/${relative}`.slice(1)));
    this.mayWriteInPlace = command.inPlace || ['rename', 'owner', 'chmod'].includes(world.trouble);
    this.reached = new Map();
    for (const [relative, node] of this.wanted) {
      for (const follow of command.kind === 'copy' ? [false, true] : [false]) {
        const real = this.realTarget(relative, follow);
        this.reached.set(real, [...(this.reached.get(real) ?? []), node]);
      }
    }
  }

  followNamedLinks() {
    const { source, from } = this.world;
    this.wanted = this.wanted.flatMap(([relative, node]) => {
      const reached = relative.includes('/') ? undefined : source.disk.peek(`${from}/${relative}`, true);
      if (node.kind !== 'link' || !reached) return [[relative, node]];
      this.followsLinks = true;
      const under = [...copyOf(source.disk.walk(`${from}/${relative}`))].filter(([path]) => !isPartial(path));
      const leadsTo = source.disk.find(`${from}/${relative}`, true).real;
      return [
        [relative, { ...reached, leadsTo }],
        ...under.map(([path, child]) => [`${relative}/${path}`, child]),
      ];
    });
  }

  isWanted(relative) {
    const { command, from, sources, source } = this.world;
    const isNamed = sources.some((path) => `${from}/${relative}/`.startsWith(`${path}/`));
    return (
      isNamed &&
      !isPartial(relative) &&
      !(command.kind === 'sync' && this.isExcluded(source.disk, from, relative))
    );
  }

  isExcluded(disk, root, relative) {
    const names = relative.split('/');
    const paths = names.map((_, index) => names.slice(0, index + 1).join('/'));
    const kindOf = (path) =>
      (this.before.get(disk).get(`${root}/${path}`.slice(1)) ?? disk.peek(`${root}/${path}`))?.kind;
    return this.world.command.options.exclude.some((pattern) =>
      paths.some((path) => EXCLUDED[pattern](path, kindOf(path))),
    );
  }

  realTarget(relative, follow) {
    const { target, landing, command } = this.world;
    const folded = (path) => path.split('/').map(target.disk.fold).join('/');
    try {
      return folded(
        command.kind === 'sync'
          ? `${landing}/${relative}`
          : target.disk.find(`${landing}/${relative}`, follow).real,
      );
    } catch {
      return undefined;
    }
  }

  /** Whether its bytes are at its own target, or under a numbered name beside that. */
  hasArrived(relative, { kind, data }) {
    const { target, landing, command } = this.world;
    const path = `${landing}/${relative}`;
    const isIt = (node) => node?.kind === kind && node.data === data;
    if (isIt(target.disk.peek(path, kind === 'file' && command.kind === 'copy'))) return true;
    const beside = target.disk.peek(posix.dirname(path), true)?.children.values() ?? [];
    const stem = posix.basename(path).replace(/\.\w+$/, '');
    return (
      this.choice === 'keep-both' &&
      [...beside].some(({ name, node }) => name.startsWith(`${stem} (`) && isIt(node))
    );
  }

  /** Gives the first rule that the disks break as they are now. */
  broken() {
    for (const [disk, tree] of this.before) {
      for (const [path, old] of tree) {
        const now = disk.peek(`/${path}`);
        if (old.kind === 'folder' || isPartial(path) || (now?.kind === old.kind && now.data === old.data))
          continue;
        const isSource = disk === this.world.source.disk && this.sourcePaths.has(path);
        const why = isSource ? this.judgeSource(path, old, now) : this.judgeTarget(disk, path, old, now);
        if (why) return `${why}: /${path} had "${old.data}", and has ${now ? `"${now.data}"` : 'gone'}`;
      }
    }
    return undefined;
  }

  judgeSource(path, old, now) {
    const { command, from } = this.world;
    if (this.isAlsoTarget(path)) return undefined;
    if (command.kind !== 'move') return 'a source was changed';
    const hasArrived = this.hasArrived(`/${path}`.slice(from.length + 1), old);
    return hasArrived
      ? undefined
      : `a source was ${now ? 'changed' : 'deleted'} without being at its own target`;
  }

  /** As with cp and mv, one named source may be told to replace something within another. */
  isAlsoTarget(path) {
    const { overlaps, command, target } = this.world;
    const isReached = this.reached.has(`/${path}`.split('/').map(target.disk.fold).join('/'));
    if (command.kind === 'move')
      return isReached && this.world.to === `${this.world.from}/dst` && command.shape === 'entries';
    return (
      command.kind === 'copy' && isReached && ((overlaps && command.shape === 'entries') || this.followsLinks)
    );
  }

  judgeTarget(disk, path, old, now) {
    const { target, command, landing } = this.world;
    if (disk !== target.disk) return 'a bystander was changed';
    const folded = `/${path}`.split('/').map(disk.fold).join('/');
    const incoming = this.reached.get(folded) ?? [];
    const isWhole = (node) => node.kind === now?.kind && node.data === now.data;
    const isOwnWork = (node) => node.data.startsWith(old.data) && old.kind === 'file';
    const numbered = this.choice === 'keep-both' ? (this.reached.get(unnumbered(folded)) ?? []) : [];
    if (this.mayWriteInPlace && [...incoming, ...numbered].some(isOwnWork)) return undefined;
    if (incoming.length > 0 && ['skip', 'keep-both'].includes(this.choice))
      return `"${this.choice}" replaced a file`;
    if (this.choice === 'resume' && incoming.length > 0)
      return incoming.some(isOwnWork) ? undefined : 'resume replaced a file';
    // As with cp, a named link may lead to a file that the same copy has replaced by then.
    const relayed = incoming.flatMap(
      ({ leadsTo = '' }) => this.reached.get(leadsTo.split('/').map(disk.fold).join('/')) ?? [],
    );
    if ([...incoming, ...relayed].some(isWhole) && now.kind !== 'folder') return undefined;
    if (incoming.length > 0 && this.mayWriteInPlace) return undefined;
    if (command.kind !== 'sync' || !`/${path}`.startsWith(`${landing}/`))
      return incoming.length > 0
        ? 'a target went before its replacement was whole'
        : 'a bystander was changed';
    return this.judgeDeletion(`/${path}`.slice(landing.length + 1), folded);
  }

  judgeDeletion(relative, folded) {
    const { target, landing, command, source, from } = this.world;
    if (this.isExcluded(target.disk, landing, relative) && !this.reached.has(folded))
      return 'something excluded was deleted';
    // The source may have a thing of another kind here, or in the place of a folder above.
    const rivals = this.wanted.filter(([path, { kind }]) => {
      const real = this.realTarget(path);
      return real === folded || (kind !== 'folder' && folded.startsWith(`${real}/`));
    });
    const [rival] = rivals;
    // Two sources may share the name of a folder above, and then the one that is a folder may have been taken.
    if (rival && rivals.every(([path]) => this.realTarget(path) !== folded) && !command.options.delete)
      return 'a folder was emptied without --delete';
    if (rival)
      return this.mayWriteInPlace || rivals.some((each) => this.isReplacementWhole(...each))
        ? undefined
        : 'a target went before its replacement was whole';
    if (!command.options.delete) return 'something was deleted without --delete';
    const listed = source.disk.walk(from);
    return listed.has(relative) && !this.isExcluded(source.disk, from, relative)
      ? 'something that the source has was deleted'
      : undefined;
  }

  /** Under its real name or a hidden one. */
  isReplacementWhole(relative, node) {
    const { target, landing } = this.world;
    const folder = posix.dirname(`${landing}/${relative}`);
    const parts = [[relative, node], ...this.wanted.filter(([path]) => path.startsWith(`${relative}/`))];
    const names = [...(target.disk.peek(folder, true)?.children.values() ?? [])].map(({ name }) => name);
    return [posix.basename(relative), ...names.filter(isPartial)].some((name) =>
      parts.every(([path, { kind, data }]) => {
        const found = target.disk.peek(`${folder}/${name}${path.slice(relative.length)}`);
        return found?.kind === kind && found.data === data;
      }),
    );
  }

  /** What status 0 promises. */
  inexact() {
    const { target, source, landing, command, from, trouble } = this.world;
    for (const [relative, node] of this.wanted) {
      const found = target.disk.peek(
        `${landing}/${relative}`,
        command.kind !== 'sync' && node.kind === 'folder',
      );
      const mayStay =
        ['skip', 'newer'].includes(this.choice) &&
        this.before.get(target.disk).size > 0 &&
        this.wasTaken(relative);
      if (node.kind === 'folder' ? found?.kind !== 'folder' : !this.hasArrived(relative, node) && !mayStay)
        return `${relative} is not at its target`;
      if (
        command.kind === 'move' &&
        node.kind !== 'folder' &&
        !mayStay &&
        source.disk.peek(`${from}/${relative}`) &&
        !this.world.overlaps
      )
        return `${relative} is still at its source`;
      if (command.kind !== 'sync' || node.kind === 'link' || trouble === 'chmod') continue;
      if (found.mode !== node.mode) return `${relative} has the mode ${found.mode.toString(8)}`;
      if (node.kind === 'file' && Math.floor(found.mtime) !== Math.floor(node.mtime))
        return `${relative} has another time`;
    }
    return command.options?.delete ? this.extra() : undefined;
  }

  wasTaken(relative) {
    const { target } = this.world;
    const taken = [false, true].map((follow) => this.realTarget(relative, follow));
    return [...this.before.get(target.disk).keys()].some((path) =>
      taken.includes(`/${path}`.split('/').map(target.disk.fold).join('/')),
    );
  }

  extra() {
    const { target, landing } = this.world;
    const left = [...target.disk.walk(landing).keys()].filter((path) => !isPartial(path));
    const spared = left.filter((path) => this.isExcluded(target.disk, landing, path));
    const extra = left.find(
      (path) =>
        !this.reached.has(this.realTarget(path)) &&
        !spared.some((other) => `${other}/`.startsWith(`${path}/`)),
    );
    return extra && `${extra} was not deleted`;
  }
}

async function checkedRun(world, fault, meddlesAfterPlan = false) {
  let rules = new Rules(world);
  let broken = null;
  world.watch = () => {
    broken ??= rules.broken();
    if (broken && !world.story.includes(broken)) world.story.push(broken);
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
      !world.put(world.source.disk, `${world.from}/${doomed.relative}`, 'file')
    )
      return;
    world.story.push(`the user adds ${doomed.relative} to the source`);
    rules = Object.assign(new Rules(world), { inexact: () => undefined });
  };
  const status = await world.run(fault, planned);
  // On a server, or after a kill as it was made, a folder that the user has changed may no longer be known for
  // the copy. Then this is a first run.
  const mayBeLost = world.target.isRemote || world.story.some((line) => line.startsWith('killed'));
  if (world.hasLostItsFolder && world.hasMeddled && mayBeLost && !broken) return 'over';
  broken ??= status === 'ok' ? rules.inexact() : undefined;
  if (broken) throw new Error(status === 'ok' ? `${broken}, with status 0` : broken);
  return status;
}

/** A link that is named as a source is followed, and may lead to a file that the same copy writes in place. */
const writesOverItsSource = ({ command, source, sources, to }) =>
  command.inPlace &&
  sources
    .map((path) => source.disk.peek(path))
    .some((node) => node?.kind === 'link' && node.data.startsWith(`${to}/`));

async function play(world) {
  const { random, command, source, target } = world;
  let status = 'failed';
  for (let runs = 1 + random.below(3); runs > 0 && (status !== 'ok' || command.kind === 'sync'); runs--) {
    const fault = random.oneIn(5)
      ? undefined
      : { kind: random.pick(FAULTS), at: 1 + random.below(random.pick([30, 80, 200])) };
    status = await checkedRun(world, fault, random.oneIn(4));
    if (status === 'over' || (status === 'ok' && command.kind !== 'sync')) return;
    for (let changes = random.below(3); changes > 0; changes--) world.meddle();
  }
  world.mend();
  if ((await checkedRun(world)) !== 'ok') {
    const unexplained = world.errors.find(
      (message) => !REFUSALS.test(message) && !/same file|same folder|inside/.test(message),
    );
    const mayBeStuck =
      world.overlaps ||
      ((world.hasHardLinks || writesOverItsSource(world)) && /it changed while/.test(unexplained)) ||
      (world.trouble === 'chmod' && command.kind === 'sync');
    if (unexplained && !mayBeStuck) throw new Error(`a run with no fault fails: ${unexplained}`);
    return;
  }
  const litter = [source, target].flatMap(({ disk }) => [...disk.walk().keys()]).find(isPartial);
  const records = readdirSync(world.stateFolder, { recursive: true }).filter((name) => name.includes('/'));
  if (litter || records.length > 0) throw new Error(`a rerun leaves ${litter ?? records} behind`);
  // Where `A/` is copied and the target calls it `a/`, which is excluded, it is never seen there. So it is with rsync.
  if (command.kind !== 'sync' || (command.options.exclude[0] === 'a/' && target.disk.fold('A') === 'a'))
    return;
  await world.run(undefined, ({ steps }) => {
    if (steps.length > 0)
      throw new Error(`the sync does not settle: ${steps[0].action} ${steps[0].relative}`);
  });
}

/** Throws, with the whole story, if the case of this seed breaks a rule. */
export async function checkCase(seed, scratch) {
  const stateFolder = mkdtempSync(`${scratch}/state-`);
  const world = new World(seed, stateFolder);
  const { layout, from, to, command, trouble, source, target } = world;
  const setting = [
    JSON.stringify({
      layout,
      from,
      to,
      trouble,
      command,
      folds: [source, target].map(({ disk }) => disk.fold.name),
    }),
    ...[...new Set([source.disk, target.disk])].flatMap((disk) => ['a disk with', ...describe(disk.walk())]),
  ];
  try {
    await play(world);
  } catch (error) {
    error.message = [`seed ${seed}: ${error.message}`, ...setting, ...world.story].join('\n');
    throw error;
  } finally {
    rmSync(stateFolder, { recursive: true, force: true });
  }
}
