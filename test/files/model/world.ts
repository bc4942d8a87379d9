// One generated case: two trees, the ways in which they are reached, a command, and what goes wrong meanwhile.
import { cpSync, existsSync, renameSync, rmSync } from 'node:fs';
import { posix } from 'node:path';
import { LinkError } from '../../../src/base/errors';
import { ResumeStore } from '../../../src/files/copy/resume-store';
import { FileError } from '../../../src/files/file-system';
import { Job } from '../../../src/files/job';
import { planSync, syncJob } from '../../../src/files/sync';
import { Disk, Killed, View } from './disk';
import { Shell } from './shell';

const bytes = (text) => Buffer.from(text).toString('latin1');
const NAMES = ['a', 'A', 'b', 'r.txt', 'r (2).txt', 'src', 'dst', 'x.log', bytes('\u00e9'), bytes('e\u0301')];
const CHOICES = ['overwrite', 'skip', 'newer', 'keep-both', 'resume'];
/** Small enough that files of a few bytes get resume records. */
const SIZES = { resumable: 20, checkpoint: 8, delta: 20, block: 5 };

/** A seeded source of choices. */
export function chance(seed) {
  let state = Math.imul(seed, 0x9e3779b1) ^ 0x2545f491;
  const below = (bound) => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) % bound;
  };
  return { below, oneIn: (odds) => below(odds) === 0, pick: (list) => list[below(list.length)] };
}

export class World {
  isKilled = false;
  /** What happened, for the message of a failed case. */
  story = [];
  /** Called after each change to a disk. */
  watch = () => {};
  fault = undefined;
  contents = 0;

  constructor(seed, stateFolder) {
    this.random = chance(seed);
    this.stateFolder = stateFolder;
    let now = 1_000_000;
    this.clock = { tick: () => (now += 3.25) };
    this.chooseEnds();
    this.chooseCommand();
    this.fillDisks();
    this.chooseServer();
    this.chooseShells(chance(-seed));
  }

  chooseEnds() {
    const { pick, oneIn } = this.random;
    const disk = () => new Disk(this.clock, pick(['exact', 'exact', 'case', 'unicode']));
    this.layout = pick([
      'two disks',
      'two disks',
      'two disks',
      'one view',
      'two names',
      'two names',
      'two paths',
    ]);
    const [near, isGet] = [disk(), oneIn(2)];
    const far = this.layout === 'two disks' ? disk() : near;
    this.source = new View(this, near, 'source', { isRemote: isGet });
    const mount = this.layout === 'two paths' ? '/mnt' : '';
    this.target =
      this.layout === 'one view'
        ? this.source
        : new View(this, far, 'target', { isRemote: !isGet || oneIn(4), mount });
    const apart = ['/w/src', '/w/dst'];
    const overlapping = [
      ['/w/src', '/w/src'],
      ['/w/src', '/w'],
      ['/w/dst/src', '/w/dst'],
      ['/w/src', '/w/src/dst'],
    ];
    [this.from, this.to] = near === far && oneIn(2) ? pick(overlapping) : apart;
    this.overlaps = near === far && this.to + this.from !== apart[1] + apart[0];
  }

  chooseCommand() {
    const { pick, oneIn, below } = this.random;
    const kind = pick(['copy', 'copy', 'move', 'move', 'sync', 'sync', 'sync']);
    const flags = { verify: oneIn(4), inPlace: oneIn(8), preserve: kind !== 'copy' || oneIn(3) };
    if (kind === 'sync') {
      const exclude = oneIn(3) ? [pick(['*.log', '/b', 'a/'])] : [];
      const options = {
        delete: !oneIn(3),
        checksum: oneIn(4),
        exclude,
        maxDelete: oneIn(8) ? below(4) : undefined,
      };
      this.command = { kind, ...flags, options, clash: 'overwrite' };
      return;
    }
    const clash = pick(['overwrite', 'overwrite', 'ask', ...CHOICES]);
    // The deck takes a folder's entries into another folder. A command may also copy the folder as a new name.
    const shape = pick(kind === 'move' ? ['entries', 'folder'] : ['entries', 'folder', 'new name']);
    this.command = { kind, ...flags, clash, shape, answer: pick(CHOICES) };
  }

  fillDisks() {
    const { source, target, random } = this;
    for (const [view, path] of [
      [source, this.from],
      [target, this.to],
    ]) {
      this.makeFolders(view.disk, path);
      this.makeFolders(view.disk, '/outside');
      this.put(view.disk, '/outside/precious', 'file');
      this.grow(view.disk, path, 0);
    }
    this.put(source.disk, `${this.from}/b`, 'file');
    if (
      this.command.shape === 'folder' &&
      random.oneIn(2) &&
      this.put(target.disk, `${this.to}/src`, 'folder')
    )
      this.grow(target.disk, `${this.to}/src`, 1);
    if (this.command.shape === 'new name') this.to += '/new';
    // Some targets are the start of their source, a copy of it, or the very same file by a hard link.
    for (const [relative, node] of source.disk.walk(this.from)) {
      const path = posix.join(this.landing, relative);
      if (node.kind !== 'file' || target.disk.peek(path)?.kind !== 'file' || this.overlaps || random.oneIn(2))
        continue;
      const data = random.oneIn(2) ? node.data : node.data.slice(0, random.below(node.data.length + 1));
      const twin = source.disk === target.disk && random.oneIn(2) ? node : { ...node, data };
      this.hasHardLinks ||= twin === node;
      target.disk.attach(target.disk.find(path), twin);
    }
    const names = [...source.disk.find(this.from).node.children.values()].map(({ name }) => name);
    this.sources =
      this.command.shape === 'entries' ? names.map((name) => `${this.from}/${name}`) : [this.from];
  }

  chooseServer() {
    const { target, random } = this;
    this.trouble = random.oneIn(2)
      ? 'none'
      : random.pick(['rename', 'chmod', 'vague', 'room', 'inodes', 'owner', 'unreadable']);
    if (this.trouble === 'rename' || this.trouble === 'chmod') target.refuses.add(this.trouble);
    target.isVague = this.trouble === 'vague';
    if (this.trouble === 'room') target.disk.room = target.disk.used + random.below(60);
    target.disk.hasInodes = this.trouble !== 'inodes';
    const some = (view, path) => [...view.disk.walk(path).values()].filter(() => random.oneIn(4));
    if (this.trouble === 'owner') for (const node of some(target, this.to)) node.uid = 2;
    if (this.trouble === 'unreadable')
      for (const node of [...some(this.source, this.from), ...some(target, this.to)])
        node.isUnreadable = true;
  }

  /** A third of the cases have a gateway's SFTP, a third an ordinary one, and a third a shell as well. */
  chooseShells(random) {
    const kind = random.pick(['gateway', 'ordinary', 'shell']);
    for (const view of new Set([this.source, this.target])) {
      view.isOrdinary = kind !== 'gateway';
      if (kind === 'shell' && view.isRemote) view.bulk = new Shell(view, random);
    }
    this.story.push(`${kind} ${this.source.bulk?.flaw} ${this.target.bulk?.flaw}`);
  }

  /** Takes away the troubles that a user would mend before trying again. */
  mend() {
    for (const { disk } of [this.source, this.target]) {
      Object.assign(disk, { room: Number.POSITIVE_INFINITY, hasInodes: true });
      for (const node of disk.walk().values()) node.isUnreadable = false;
    }
  }

  /** Where the source folder's contents go. */
  get landing() {
    return this.command.shape === 'folder' ? `${this.to}/src` : this.to;
  }

  /** No two files have the same content, and none is the start of another. */
  content(length = this.random.pick([5, 5, 12, 30, 45])) {
    const mark = `<${this.contents++}>`.padEnd(5, '.');
    return mark.repeat(9).slice(0, length);
  }

  makeFolders(disk, path) {
    const parent = posix.dirname(path);
    if (parent !== '/') this.makeFolders(disk, parent);
    if (disk.peek(path)?.kind !== 'folder') disk.attach(disk.find(path), disk.node('folder', 0o755));
  }

  put(disk, path, kind) {
    const { pick } = this.random;
    if (disk.peek(path) || disk.peek(posix.dirname(path))?.kind !== 'folder') return false;
    const modes = kind === 'folder' ? [0o755, 0o755, 0o700, 0o2755] : [0o644, 0o644, 0o755, 0o444];
    if (kind === 'folder' && this.command.kind === 'sync') modes.push(0o555);
    const links = ['a', 'b', 'nowhere', '/outside', '/outside/precious', '/w/src/b', '/w/src', '/w/dst/b'];
    const data = { file: () => this.content(), link: () => pick(links), folder: () => '' }[kind]();
    disk.attach(disk.find(path), disk.node(kind, pick(modes), { data }));
    return true;
  }

  grow(disk, folder, depth) {
    const { below, pick } = this.random;
    for (let count = below(depth === 0 ? 7 : 4); count > 0; count--) {
      const path = `${folder}/${pick(NAMES)}`;
      const kind = pick([
        'file',
        'file',
        'file',
        'file',
        'file',
        'link',
        ...(depth < 2 ? ['folder', 'folder', 'folder'] : []),
      ]);
      if (this.put(disk, path, kind) && kind === 'folder') this.grow(disk, path, depth + 1);
    }
  }

  /** What a user might do to either tree while no command is working on it. */
  meddle() {
    const { pick, oneIn } = this.random;
    const [{ disk }, root] = oneIn(2) ? [this.source, this.from] : [this.target, this.landing];
    const entries = [...disk.walk(root)].filter(([relative]) => !/sshdeck-part/.test(relative));
    this.hasMeddled = true;
    const [relative, node] = entries.length > 0 ? pick(entries) : [];
    const path = `${root}/${relative}`;
    const isNamed =
      disk === this.source.disk &&
      [...this.sources, this.to].some((named) => `${named}/`.startsWith(`${path}/`));
    const change = pick(['edit', 'swap for an older one', 'add', 'add to both', 'delete']);
    if (change.startsWith('add')) {
      const name = pick(NAMES);
      // A source that was named, and has been moved, does not come back under another spelling.
      const { fold } = this.source.disk;
      if (
        this.sources.some(
          (named) => posix.basename(named) !== name && fold(posix.basename(named)) === fold(name),
        )
      )
        return;
      this.put(disk, `${root}/${name}`, 'file');
      if (change === 'add to both') this.put(this.source.disk, `${this.from}/${name}`, 'file');
      this.story.push(`the user does "${change}" with ${root}/${name}`);
    } else if (change === 'delete' && node && !isNamed) {
      disk.detach(disk.find(path));
      this.story.push(`the user deletes ${path}`);
    } else if (node?.kind === 'file') {
      const mtime = change === 'edit' ? this.clock.tick() : 500_000 + this.contents * 10;
      disk.attach(disk.find(path), { ...node, data: this.content(Math.max(5, node.data.length)), mtime });
      this.story.push(`the user does "${change}" with ${path}`);
    }
  }

  /** Calls take turns in a seeded order. One of them meets the fault. */
  async step(view) {
    for (let turns = this.random.below(4); turns > 0; turns--) await undefined;
    if (this.isKilled) throw new Killed();
    if (this.steps++ > 50_000) throw new Error('the command does not end');
    if (!this.fault || this.steps < this.fault.at || (this.fault.kind.startsWith('cut') && !view.isRemote))
      return undefined;
    const { kind } = this.fault;
    this.fault = undefined;
    this.story.push(`-- ${kind} at call ${this.steps}`);
    return kind === 'kill' ? this.kill() : kind;
  }

  changed(what) {
    this.story.push(`  ${what}`);
    this.watch();
  }

  /** From now on no call gets through, and what is tidied up on the way out is undone afterwards. */
  kill() {
    this.isKilled = true;
    const records = `${this.stateFolder}/resume`;
    if (existsSync(records)) cpSync(records, `${this.stateFolder}/killed`, { recursive: true });
    throw new Killed();
  }

  /** Resolves to `ok`, `failed` or `killed`. `planned` is called between a sync's plan and its first step. */
  async run(fault, planned = () => {}) {
    Object.assign(this, { fault, steps: 0, isKilled: false, errors: [], openFiles: new Set() });
    this.story.push('run');
    try {
      await this.runCommand(planned);
    } catch (error) {
      if (![Killed, FileError, LinkError].some((kind) => error instanceof kind)) throw error;
      this.errors.push(error.message);
    }
    const status = this.isKilled ? 'killed' : this.errors.length > 0 ? 'failed' : 'ok';
    // Calls that nobody waited for must not land in the next run.
    this.isKilled = true;
    await new Promise(setImmediate);
    // A server's handles are counted, and whoever needs all of them would wait for this one for good.
    const [leaked] = status === 'killed' ? [] : this.openFiles;
    if (leaked) throw new Error(`a file is left open: ${leaked.path}`);
    if (status === 'killed') {
      rmSync(`${this.stateFolder}/resume`, { recursive: true, force: true });
      if (existsSync(`${this.stateFolder}/killed`))
        renameSync(`${this.stateFolder}/killed`, `${this.stateFolder}/resume`);
    }
    this.story.push(`${status} ${this.errors.join('; ')}`);
    return status;
  }

  async runCommand(planned) {
    const { source, target, command } = this;
    const { signal } = new AbortController();
    const to = Buffer.from(target.mount + this.to, 'latin1');
    const sources = this.sources.map((path) => Buffer.from(path, 'latin1'));
    await Promise.all([source.connect(), target.connect()]);
    const plan =
      command.kind === 'sync'
        ? await planSync({ fs: source, path: sources[0] }, { fs: target, path: to }, command.options, signal)
        : undefined;
    if (plan) planned(plan);
    const copy = {
      sources,
      target: to,
      placing: command.shape === 'entries' ? 'inside' : undefined,
      listed: command.shape === 'entries',
      recursive: true,
      move: command.kind === 'move',
      preserve: command.preserve,
      clash: command.clash === 'ask' ? undefined : command.clash,
    };
    const spec = { ...(plan ? syncJob(plan) : copy), verify: command.verify, inPlace: command.inPlace };
    const askClash = async () => ({ choice: command.answer, forAll: false });
    const job = new Job(source, target, spec, { store: new ResumeStore(this.stateFolder, SIZES), askClash });
    await job.run(signal, plan).finally(() => {
      this.hasLostItsFolder ||= [...job.notices].some((text) => text.includes('not the copy that was begun'));
    });
    this.errors.push(...[...(plan?.problems ?? []), ...job.failures].map(({ message }) => message));
  }
}
