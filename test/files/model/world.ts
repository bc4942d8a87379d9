// One case of the model: a story's setting brought to life, with small budgets and a seeded order of calls.
import { cpSync, existsSync, renameSync, rmSync } from 'node:fs';
import { posix } from 'node:path';
import { LinkError } from '../../../src/base/errors';
import { FileError } from '../../../src/files/file-system';
import { Job } from '../../../src/files/job';
import { ResumeStore } from '../../../src/files/resume/store';
import { planSync, previewSync, syncJob } from '../../../src/files/sync';
import { Disk } from './disk';
import { contents, NAMES, newClock } from './generator';
import { Helper } from './helper';
import { BACKSLASH_PATHS } from './paths';
import { Killed, View } from './view';

export const BACKUPS = '/kept';
/** The engine waits for no timer here but that of a reconnection. A run that makes no call for this many turns is stuck. */
const STUCK_TURNS = 150;
const TURN_MILLISECONDS = 20;

export class World {
  isKilled = false;
  /** What happened, for the message of a failed case. */
  log = [];
  /** Called after each change to a disk. */
  watch = () => {};
  fault = undefined;

  constructor(story, random, stateFolder) {
    const { layout, from, to, sources, command, trouble } = story;
    Object.assign(this, { layout, from, to, sources, command, trouble, random, stateFolder });
    this.clock = newClock(2_000_000);
    this.content = contents(random, 500);
    this.disks = story.disks.map((disk) => Disk.from(this.clock, disk));
    this.overlaps = this.disks.length === 1 && !(from === '/w/src' && /^\/w\/dst(\/new)?$/.test(to));
    this.hasHardLinks = story.disks.some(({ entries }) => entries.some(({ sameAs }) => sameAs));
    this.connectEnds(story);
    // Small enough that files of a few bytes get resume records, and that a few files use up each budget.
    const { pick } = random;
    const budgets = {
      batchFiles: pick([1, 2, 3, 256]),
      batchBytes: 30,
      unrecorded: pick([8, 24, 1000]),
      openFiles: pick([1, 2, 1000]),
    };
    this.sizes = { resumable: 20, checkpoint: 8, delta: 20, block: 5, ...budgets };
  }

  connectEnds({ layout, remote, trouble, server, flaw = 'none', hasQuota, hasBackslashes, connections = 1 }) {
    const { random, disks } = this;
    this.source = new View(this, disks[0], 'source', { isRemote: remote[0] });
    const mount = layout === 'two paths' ? '/mnt' : '';
    this.target =
      layout === 'one view'
        ? this.source
        : new View(this, disks.at(-1), 'target', { isRemote: remote[1], mount });
    if (trouble === 'rename' || trouble === 'chmod') this.target.refuses.add(trouble);
    this.target.isVague = trouble === 'vague';
    this.target.disk.hasInodes = trouble !== 'inodes';
    for (const view of this.views) {
      Object.assign(view, { hasRealFiles: server !== 'gateway', hasQuota });
      if (!view.isRemote && hasBackslashes) view.paths = BACKSLASH_PATHS;
      if (!view.isRemote) continue;
      // A copy within one server needs two, and so does a backup that is a copy.
      view.maxHandles = random.pick([this.source === this.target || this.command.backs ? 2 : 1, 2, 3, 1000]);
      if (server !== 'gateway') view.mostConnections = connections;
      if (server === 'follows links') view.followLinks();
      if (server === 'helper')
        view.helper = new Helper(view, random, { flaw, channels: 1 + random.below(3) });
    }
  }

  get views() {
    return [...new Set([this.source, this.target])];
  }

  /** Takes away the troubles that a user would mend before trying again. */
  mend() {
    for (const disk of this.disks) {
      Object.assign(disk, { room: Number.POSITIVE_INFINITY, hasInodes: true });
      for (const node of disk.walk().values()) Object.assign(node, { isUnreadable: false, isDead: false });
    }
    for (const { helper } of this.views) if (helper?.flaw === 'dies') helper.flaw = 'none';
  }

  /** Where the source folder's contents go. */
  get landing() {
    return this.command.shape === 'folder' ? `${this.to}/src` : this.to;
  }

  /** What a user might do to either tree while no command is working on it. A change with no data is a deletion. */
  makeUpChanges() {
    const { pick, oneIn } = this.random;
    const [view, root] = oneIn(2) ? [this.source, this.from] : [this.target, this.landing];
    const disk = this.disks.indexOf(view.disk);
    const entries = [...view.disk.walk(root)].filter(([relative]) => !/sshdeck-part/.test(relative));
    const [relative, node] = entries.length > 0 ? pick(entries) : [];
    const path = `${root}/${relative}`;
    const isNamed =
      disk === 0 && [...this.sources, this.to].some((named) => `${named}/`.startsWith(`${path}/`));
    const change = pick(['edit', 'swap for an older one', 'add', 'add to both', 'delete']);
    if (change === 'delete' && node && !isNamed) return [{ disk, path }];
    if (!change.startsWith('add')) {
      if (node?.kind !== 'file') return [];
      return [{ disk, path, data: this.content(Math.max(5, node.data.length)), isOlder: change !== 'edit' }];
    }
    const name = pick(NAMES);
    // A source that was named, and has been moved, does not come back under another spelling.
    const { fold } = this.source.disk;
    if (
      this.sources
        .map((named) => posix.basename(named))
        .some((other) => other !== name && fold(other) === fold(name))
    )
      return [];
    const places = [
      { disk, path: `${root}/${name}` },
      ...(change === 'add' ? [] : [{ disk: 0, path: `${this.from}/${name}` }]),
    ];
    return places
      .filter(({ disk, path }) => !this.disks[disk].peek(path))
      .map((place) => ({ ...place, data: this.content() }));
  }

  /** False if it no longer makes sense. */
  applyChange({ disk: index, path, data, mode = '644', isOlder }) {
    const disk = this.disks[index];
    const old = disk.peek(path);
    const fits =
      data === undefined
        ? old
        : disk.peek(posix.dirname(path))?.kind === 'folder' && (!old || old.kind === 'file');
    if (!fits) return false;
    this.hasMeddled = true;
    this.log.push(`the user ${data === undefined ? 'deletes' : `writes "${data}" to`} ${path}`);
    const mtime = isOlder ? this.clock.tick() - 1_500_000 : this.clock.tick();
    if (data === undefined) disk.detach(disk.find(path));
    else
      disk.attach(disk.find(path), { ...(old ?? disk.node('file', Number.parseInt(mode, 8))), data, mtime });
    return true;
  }

  /** Calls take turns in a seeded order. One of them meets the fault. */
  async step(view, { canFail = true } = {}) {
    const { below, oneIn } = this.random;
    for (let turns = below(oneIn(20) ? 200 : 4); turns > 0; turns--) await undefined;
    if (this.isKilled) throw new Killed();
    if (this.steps++ > 50_000) throw new Error('the command does not end');
    if (
      !canFail ||
      !this.fault ||
      this.steps < this.fault.at ||
      (this.fault.kind.startsWith('cut') && !view.isRemote)
    )
      return undefined;
    const { kind } = this.fault;
    this.fault = undefined;
    this.log.push(`-- ${kind} at call ${this.steps}`);
    return kind === 'kill' ? this.kill() : kind;
  }

  changed(what) {
    this.log.push(`  ${what}`);
    this.watch();
  }

  /** From now on no call gets through, and what is tidied up on the way out is undone afterwards. */
  kill() {
    this.isKilled = true;
    const records = `${this.stateFolder}/resume`;
    if (existsSync(records)) cpSync(records, `${this.stateFolder}/killed`, { recursive: true });
    throw new Killed();
  }

  async unlessStuck(work) {
    let timer = null;
    const stuck = new Promise((_, reject) => {
      let [steps, turns] = [-1, 0];
      timer = setInterval(() => {
        turns = steps === this.steps ? turns + 1 : 0;
        steps = this.steps;
        if (turns > STUCK_TURNS) reject(new Error('the command does not end: all its parts are waiting'));
      }, TURN_MILLISECONDS);
    });
    return Promise.race([work, stuck]).finally(() => clearInterval(timer));
  }

  /** Resolves to `ok`, `failed` or `killed`. `planned` is called between a sync's plan and its first step. */
  async run(fault, planned = () => {}) {
    Object.assign(this, { fault, steps: 0, isKilled: false, errors: [] });
    for (const view of this.views) {
      view.reset();
      view.openLine();
    }
    this.log.push('run');
    try {
      await this.unlessStuck(this.runCommand(planned));
    } catch (error) {
      if (![Killed, FileError, LinkError].some((kind) => error instanceof kind)) throw error;
      this.errors.push(error.message);
    }
    this.fault = undefined;
    // Calls that nobody waited for must not land in the next run.
    await new Promise(setImmediate);
    const status = this.isKilled ? 'killed' : this.errors.length > 0 ? 'failed' : 'ok';
    this.isKilled = true;
    await new Promise(setImmediate);
    await Promise.all(this.views.map((view) => view.closeLine()));
    // A server's handles are counted, and whoever needs all of them would wait for this one for good.
    const [leaked] = status === 'killed' ? [] : this.views.flatMap(({ handles }) => [...handles]);
    if (leaked) throw new Error(`a file is left open: ${leaked.path}`);
    if (status === 'killed') {
      rmSync(`${this.stateFolder}/resume`, { recursive: true, force: true });
      if (existsSync(`${this.stateFolder}/killed`))
        renameSync(`${this.stateFolder}/killed`, `${this.stateFolder}/resume`);
    }
    this.log.push(`${status} ${this.errors.join('; ')}`);
    return status;
  }

  get backupDir() {
    return this.command.backs ? Buffer.from(BACKUPS) : undefined;
  }

  async plan(planner) {
    const { source, target, command } = this;
    const ends = [
      { fs: source, path: source.outer(this.from) },
      { fs: target, path: target.outer(this.to) },
    ];
    await Promise.all([source.connect(), target.connect()]);
    return planner(...ends, { ...command.options, backupDir: this.backupDir }, new AbortController().signal);
  }

  async dryRun() {
    Object.assign(this, { steps: 0, isKilled: false });
    this.watch = () => {
      throw new Error('a dry run has written');
    };
    await this.unlessStuck(this.plan(previewSync)).catch(
      (error) => error instanceof FileError || Promise.reject(error),
    );
    await new Promise(setImmediate);
  }

  async runCommand(planned) {
    const { source, target, command, sizes, backupDir } = this;
    const plan = command.kind === 'sync' ? await this.plan(planSync) : undefined;
    if (plan) planned(plan);
    const copy = {
      sources: this.sources.map((path) => source.outer(path)),
      target: target.outer(this.to),
      placing: command.shape === 'entries' ? 'inside' : undefined,
      listed: command.shape === 'entries',
      recursive: true,
      move: command.kind === 'move',
      preserve: command.preserve,
      clash: command.clash === 'ask' ? undefined : command.clash,
      backupDir,
    };
    const spec = { ...(plan ? syncJob(plan) : copy), verify: command.verify, inPlace: command.inPlace };
    const askClash = async () => ({ choice: command.answer, forAll: false });
    const job = new Job(source, target, spec, { store: new ResumeStore(this.stateFolder), sizes, askClash });
    await job.run(new AbortController().signal, plan).finally(() => {
      this.hasLostItsFolder ||= [...job.notices].some((text) => text.includes('not the copy that was begun'));
    });
    this.errors.push(...[...(plan?.problems ?? []), ...job.failures].map(({ message }) => message));
  }
}
