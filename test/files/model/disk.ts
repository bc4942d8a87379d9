// An in-memory disk.
import { posix } from 'node:path';

export const refuse = (code) => {
  throw Object.assign(new Error(code), { code });
};

/** How a disk compares names. They are Latin-1 strings of UTF-8 bytes. */
export const FOLDS = {
  exact: (name) => name,
  case: (name) => name.replace(/[A-Z]/g, (letter) => letter.toLowerCase()),
  unicode: (name) => Buffer.from(name, 'latin1').toString().normalize('NFD'),
};

export class Disk {
  /** The most bytes that files may hold. */
  room = Number.POSITIVE_INFINITY;
  /** False where no new file can be made. */
  hasInodes = true;
  isBeingJudged = true;

  /** `clock` is shared, and moves on at each change, so that every change can be told from its time. */
  constructor(clock, fold = 'exact') {
    this.clock = clock;
    this.fold = FOLDS[fold];
    this.root = this.node('folder', 0o755);
  }

  foldPath(path) {
    return path.split('/').map(this.fold).join('/');
  }

  node(kind, mode, rest = {}) {
    const now = this.clock.tick();
    return { kind, mode, mtime: now, createdAt: now, uid: 1, data: '', children: new Map(), ...rest };
  }

  /** Resolves a path. `node` is undefined where only the last name is missing. */
  find(path, followLast = false, links = 0) {
    const names = path.split('/').filter(Boolean);
    const trail = [{ name: '', node: this.root }];
    const real = () =>
      `/${trail
        .slice(1)
        .map(({ name }) => name)
        .join('/')}`;
    for (const [index, name] of names.entries()) {
      const parent = trail.at(-1).node;
      const isLast = index === names.length - 1;
      if (parent.kind !== 'folder') refuse('ENOTDIR');
      if (name === '..' && trail.length > 1) trail.pop();
      if (name === '.' || name === '..') continue;
      const entry = parent.children.get(this.fold(name));
      if (!entry) return isLast ? { parent, name, real: posix.join(real(), name) } : refuse('ENOENT');
      if (entry.node.isDead && !this.isBeingJudged) refuse('ENOTCONN');
      if (entry.node.kind === 'link' && (!isLast || followLast || path.endsWith('/'))) {
        if (links > 8) refuse('ELOOP');
        const start = entry.node.data.startsWith('/') ? '' : real();
        return this.find(
          [start, entry.node.data, ...names.slice(index + 1)].join('/'),
          followLast,
          links + 1,
        );
      }
      trail.push(entry);
    }
    return { parent: trail.at(-2)?.node, name: trail.at(-1).name, node: trail.at(-1).node, real: real() };
  }

  /** What is there, or undefined. */
  peek(path, followLast) {
    try {
      return this.find(path, followLast).node;
    } catch {
      return undefined;
    }
  }

  /** Runs a call of the engine's. Only to those is a dead mount closed. */
  asUser(call) {
    this.isBeingJudged = false;
    try {
      return call();
    } finally {
      this.isBeingJudged = true;
    }
  }

  /** As plain data, for a story. */
  describe() {
    const firstNames = new Map();
    const entries = [...this.walk()].map(([relative, node]) => {
      const { kind, mode, mtime, data, uid, isUnreadable, isDead } = node;
      const path = `/${relative}`;
      if (firstNames.has(node)) return { path, sameAs: firstNames.get(node) };
      firstNames.set(node, path);
      const unusual = { data: data || undefined, uid: uid === 1 ? undefined : uid, isUnreadable, isDead };
      return { path, kind, mode: mode.toString(8), mtime, ...unusual };
    });
    return { fold: this.fold.name, room: Number.isFinite(this.room) ? this.room : undefined, entries };
  }

  static from(clock, { fold, room = Number.POSITIVE_INFINITY, entries }) {
    const disk = Object.assign(new Disk(clock, fold), { room });
    for (const { path, sameAs, kind, mode, ...rest } of entries) {
      const stated = JSON.parse(JSON.stringify(rest));
      disk.attach(
        disk.find(path),
        sameAs ? disk.peek(sameAs) : disk.node(kind, Number.parseInt(mode, 8), stated),
      );
    }
    for (const { path, mtime } of entries) if (mtime) disk.peek(path).mtime = mtime;
    return disk;
  }

  attach({ parent, name }, node) {
    parent.children.set(this.fold(name), { name, node });
    parent.mtime = this.clock.tick();
  }

  detach({ parent, name }) {
    parent.children.delete(this.fold(name));
    parent.mtime = this.clock.tick();
  }

  /** Everything under a folder, by its path from there. */
  walk(path = '/') {
    const found = new Map();
    const visit = (folder, prefix) => {
      for (const { name, node } of folder?.children.values() ?? []) {
        found.set(prefix + name, node);
        visit(node, `${prefix}${name}/`);
      }
    };
    visit(this.peek(path, true), '');
    return found;
  }

  get used() {
    return [...this.walk().values()].reduce(
      (sum, { kind, data }) => sum + (kind === 'file' ? data.length : 0),
      0,
    );
  }
}
