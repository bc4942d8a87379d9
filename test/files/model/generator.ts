// Makes up the setting of a case: two trees, the ways in which they are reached, and a command.
import { posix } from 'node:path';
import { Disk } from './disk';
import { FLAWS } from './helper';

const bytes = (text) => Buffer.from(text).toString('latin1');
export const NAMES = [
  'a',
  'A',
  'b',
  'r.txt',
  'r (2).txt',
  'src',
  'dst',
  'x.log',
  bytes('\u00e9'),
  bytes('e\u0301'),
];
const CHOICES = ['overwrite', 'skip', 'newer', 'keep-both', 'resume'];
const LAYOUTS = ['two disks', 'two disks', 'two disks', 'one view', 'two names', 'two names', 'two paths'];
const TROUBLES = [
  'rename',
  'chmod',
  'vague',
  'room',
  'inodes',
  'owner',
  'owner and room',
  'unreadable',
  'dead mount',
];
const APART = ['/w/src', '/w/dst'];
const OVERLAPPING = [
  ['/w/src', '/w/src'],
  ['/w/src', '/w'],
  ['/w/dst/src', '/w/dst'],
  ['/w/src', '/w/src/dst'],
];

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

export function newClock(now) {
  return { tick: () => (now += 3.25) };
}

/** Gives a source of contents. No two are the same, and none is the start of another. */
export function contents(random, next) {
  return (length = random.pick([5, 5, 12, 30, 45])) =>
    `<${next++}>`.padEnd(5, '.').repeat(9).slice(0, length);
}

function chooseCommand({ pick, oneIn, below }) {
  const kind = pick(['copy', 'copy', 'move', 'move', 'sync', 'sync', 'sync']);
  const flags = { verify: oneIn(4), inPlace: oneIn(8), preserve: kind !== 'copy' || oneIn(3) };
  const backs = kind !== 'move' && oneIn(6);
  if (kind === 'sync') {
    const exclude = oneIn(3) ? [pick(['*.log', '/b', 'a/'])] : [];
    const options = {
      delete: !oneIn(3),
      checksum: oneIn(4),
      exclude,
      maxDelete: oneIn(8) ? below(4) : undefined,
    };
    return { kind, ...flags, backs, options, clash: 'overwrite' };
  }
  const clash = backs ? 'overwrite' : pick(['overwrite', 'overwrite', 'ask', ...CHOICES]);
  // The deck takes a folder's entries into another folder. A command may also copy the folder as a new name.
  const shape = pick(kind === 'move' ? ['entries', 'folder'] : ['entries', 'folder', 'new name']);
  return { kind, ...flags, backs, clash, shape, answer: pick(CHOICES) };
}

class Gardener {
  constructor(random, command) {
    Object.assign(this, { random, command, content: contents(random, 0) });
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
    const kinds = [
      'file',
      'file',
      'file',
      'file',
      'file',
      'link',
      ...(depth < 2 ? ['folder', 'folder', 'folder'] : []),
    ];
    for (let count = below(depth === 0 ? 7 : 4); count > 0; count--) {
      const path = `${folder}/${pick(NAMES)}`;
      const kind = pick(kinds);
      if (this.put(disk, path, kind) && kind === 'folder') this.grow(disk, path, depth + 1);
    }
  }

  /** Some targets are the start of their source, a copy of it, or the very same file by a hard link. */
  relate(near, from, far, landing) {
    const { oneIn, below } = this.random;
    for (const [relative, node] of near.walk(from)) {
      const path = posix.join(landing, relative);
      if (node.kind !== 'file' || far.peek(path)?.kind !== 'file' || oneIn(2)) continue;
      const data = oneIn(2) ? node.data : node.data.slice(0, below(node.data.length + 1));
      far.attach(far.find(path), near === far && oneIn(2) ? node : { ...node, data });
    }
  }

  trouble(kind, near, from, far, to) {
    const { oneIn, below, pick } = this.random;
    const some = (disk, path) => [...disk.walk(path).values()].filter(() => oneIn(4));
    if (kind.includes('room')) far.room = far.used + below(60);
    for (const node of kind.includes('owner') ? some(far, to) : [])
      if (node.kind === 'file') Object.assign(node, { uid: 2, mode: pick([0o644, 0o664, 0o664]) });
    if (kind === 'unreadable')
      for (const node of [...some(near, from), ...some(far, to)]) node.isUnreadable = true;
    if (kind === 'dead mount')
      for (const node of some(near, from)) node.isDead = node.kind === 'folder' || undefined;
  }
}

/** It is plain data, as the stories in test/fixtures are. */
export function makeUpStory(random) {
  const { pick, oneIn } = random;
  const clock = newClock(1_000_000);
  const newDisk = () => new Disk(clock, pick(['exact', 'exact', 'case', 'unicode']));
  const layout = pick(LAYOUTS);
  const near = newDisk();
  const far = layout === 'two disks' ? newDisk() : near;
  const isGet = oneIn(2);
  let [from, to] = near === far && oneIn(2) ? pick(OVERLAPPING) : APART;
  const overlaps = from + to !== APART.join('');
  const command = chooseCommand(random);
  const gardener = new Gardener(random, command);
  for (const [disk, path] of [
    [near, from],
    [far, to],
  ]) {
    gardener.makeFolders(disk, path);
    gardener.makeFolders(disk, '/outside');
    gardener.put(disk, '/outside/precious', 'file');
    gardener.grow(disk, path, 0);
  }
  gardener.put(near, `${from}/b`, 'file');
  if (command.shape === 'folder' && oneIn(2) && gardener.put(far, `${to}/src`, 'folder'))
    gardener.grow(far, `${to}/src`, 1);
  if (command.shape === 'new name') to += '/new';
  if (!overlaps) gardener.relate(near, from, far, command.shape === 'folder' ? `${to}/src` : to);
  const trouble = oneIn(2) ? 'none' : pick(TROUBLES);
  gardener.trouble(trouble, near, from, far, to);
  const names = [...near.find(from).node.children.values()].map(({ name }) => name);
  return {
    layout,
    remote: [isGet, layout === 'one view' ? isGet : !isGet || oneIn(4)],
    from,
    to,
    sources: command.shape === 'entries' ? names.map((name) => `${from}/${name}`) : [from],
    command,
    trouble,
    server: pick(['gateway', 'ordinary', 'follows links', 'helper', 'helper']),
    flaw: pick(FLAWS),
    hasQuota: oneIn(2),
    hasBackslashes: oneIn(4),
    connections: pick([1, 2, 4]),
    disks: [...new Set([near, far])].map((disk) => disk.describe()),
  };
}
