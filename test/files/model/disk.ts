// An in-memory disk, and views of it that behave as a FileSystem does: with faults, refusals and kills on demand.
import { posix } from 'node:path';
import { LinkError } from '../../../src/base/errors';
import { FileError } from '../../../src/files/file-system';

export class Killed extends Error {}

const TYPE = { file: 0o100000, folder: 0o040000, link: 0o120000 };
const refuse = (code) => {
  throw Object.assign(new Error(code), { code });
};
const key = (path) => path.toString('latin1');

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

  /** `clock` is shared, and moves on at each change, so that every change can be told from its time. */
  constructor(clock, fold = 'exact') {
    this.clock = clock;
    this.fold = FOLDS[fold];
    this.root = this.node('folder', 0o755);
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

/** One way to reach a disk. `world.step` is asked before each call, and `world.changed` told after each change. */
export class View {
  route = '';
  prefersInPlace = false;
  roundTripMilliseconds = 0;
  isOrdinary = false;
  /** Operations that the server's policy refuses. */
  refuses = new Set();
  /** It answers a vague failure for a missing path, and for a full disk. */
  isVague = false;
  isDown = false;
  connection = 0;

  /** `mount` is where the view shows the disk's root. */
  constructor(world, disk, id, { isRemote = false, mount = '' } = {}) {
    Object.assign(this, { world, disk, id, label: id, isRemote, mount });
  }

  describe(path) {
    return `${this.id}:${key(path)}`;
  }

  async connect() {
    if (this.world.isKilled) throw new Killed();
    this.isDown = false;
  }

  async resolve() {
    return Buffer.from(`${this.mount}/home`);
  }

  async canRename() {
    return !this.refuses.has('rename');
  }

  async checksum() {}

  async copyExtendedAttributes() {
    return true;
  }

  inner(path) {
    return key(path).startsWith(this.mount) ? key(path).slice(this.mount.length) || '/' : refuse('ENOENT');
  }

  existing(path, followLast) {
    const found = this.disk.find(this.inner(path), followLast);
    return found.node ? found : refuse('ENOENT');
  }

  /** The account is an ordinary one, so a folder's mode binds it. */
  writable(found) {
    return found.parent.mode & 0o200 ? found : refuse('EACCES');
  }

  free(path) {
    const found = this.disk.find(this.inner(path));
    if (found.node) refuse('EEXIST');
    this.writable(found);
    return this.disk.hasInodes ? found : refuse('ENOSPC');
  }

  statsOf({ kind, mode, mtime, data, uid, createdAt }) {
    const time = this.isRemote ? Math.floor(mtime) : mtime;
    const born = kind === 'folder' && !this.isRemote ? { createdAt } : {};
    return {
      kind,
      size: data.length,
      mode: TYPE[kind] | mode,
      mtime: time,
      atime: time,
      uid,
      gid: 1,
      ...born,
    };
  }

  async call(operation, path, work, { changes = false, epoch = undefined } = {}) {
    const fault = await this.world.step(this);
    if (this.isDown || (epoch !== undefined && epoch !== this.connection))
      throw new LinkError('the link is down');
    const cut = () => {
      this.isDown = true;
      this.connection++;
      throw new LinkError('the link was cut');
    };
    if (fault === 'cut') cut();
    let result = null;
    try {
      if (fault === 'fail') refuse('EIO');
      if (this.refuses.has(operation)) refuse('EACCES');
      result = work();
    } catch (error) {
      if (!error.code) throw error;
      const isLookUp = operation === 'stat' && error.code === 'ENOENT';
      const hasNoStatus = !['ENOENT', 'EACCES', 'ENOTDIR'].includes(error.code);
      if ((this.isVague && isLookUp) || (this.isRemote && hasNoStatus)) error.code = 'EIO';
      throw new FileError(operation, this.describe(path), error);
    } finally {
      if (changes) this.world.changed(`${operation} ${this.describe(path)}`);
    }
    if (fault === 'cut after') cut();
    if (fault === 'kill after') this.world.kill();
    return result;
  }

  change(operation, path, work, epoch) {
    return this.call(operation, path, work, { changes: true, epoch });
  }

  realpath(path) {
    return this.call('realpath', path, () =>
      Buffer.from(this.mount + this.existing(path, true).real, 'latin1'),
    );
  }

  stat(path) {
    return this.call('stat', path, () => this.statsOf(this.existing(path, true).node));
  }

  lstat(path) {
    return this.call('stat', path, () => this.statsOf(this.existing(path).node));
  }

  async *list(path) {
    const entries = await this.call('list', path, () => {
      const { node } = this.existing(path, true);
      if (node.kind !== 'folder') refuse('ENOTDIR');
      if (node.isUnreadable) refuse('EACCES');
      return [...node.children.values()].map(({ name, node }) => ({
        name: Buffer.from(name, 'latin1'),
        ...this.statsOf(node),
      }));
    });
    yield entries.slice(0, 2);
    yield await this.call('list', path, () => entries.slice(2));
  }

  async open(path, { access, mode = 0o666 }) {
    const { disk } = this;
    const node = await this.change('open', path, () => {
      const found = access === 'create' ? this.free(path) : disk.find(this.inner(path), true);
      if (!found.node && (access === 'read' || access === 'update')) refuse('ENOENT');
      if (found.node?.kind === 'folder') refuse('EISDIR');
      if (found.node?.isUnreadable && access === 'read') refuse('EACCES');
      if (found.node && access === 'replace')
        Object.assign(found.node, { data: '', mtime: disk.clock.tick() });
      if (found.node) return found.node;
      const made = disk.node('file', mode & 0o755);
      disk.attach(disk.hasInodes ? this.writable(found) : refuse('ENOSPC'), made);
      return made;
    });
    const epoch = this.connection;
    const handle = { path: this.describe(path) };
    this.world.openFiles.add(handle);
    let lastWrite = Promise.resolve();
    const write = (offset, text) => {
      if (disk.used + offset + text.length - node.data.length > disk.room) refuse('ENOSPC');
      node.data =
        node.data.padEnd(offset, '\0').slice(0, offset) + text + node.data.slice(offset + text.length);
      node.mtime = disk.clock.tick();
    };
    const read = (offset, length) =>
      offset < node.data.length ? [Buffer.from(node.data.slice(offset, offset + length), 'latin1')] : [];
    return {
      chunkSize: 8,
      read: (offset, length) => this.call('read', path, () => read(offset, length), { epoch }),
      write: (offset, slices) => {
        const next = () => this.change('write', path, () => write(offset, key(Buffer.concat(slices))), epoch);
        lastWrite = lastWrite.then(next, next);
        return lastWrite;
      },
      stat: () => this.call('fstat', path, () => this.statsOf(node), { epoch }),
      setAttributes: (attributes) => this.change('setstat', path, () => this.apply(node, attributes), epoch),
      sync: () => this.call('sync', path, () => {}, { epoch }),
      close: () => {
        this.world.openFiles.delete(handle);
        return this.call('close', path, () => {}, { epoch });
      },
    };
  }

  async readWhole(path, stats) {
    const file = await this.open(path, { access: 'read' });
    try {
      const [data, now] = [Buffer.concat(await file.read(0, stats.size + 1)), await file.stat()];
      return data.length === stats.size && now.mtime === stats.mtime ? data : undefined;
    } finally {
      await file.close();
    }
  }

  async createWhole(path, data, { mode, attributes }) {
    const file = await this.open(path, { access: 'create', mode });
    try {
      for (let at = 0; at < data.length; at += 8) await file.write(at, [data.subarray(at, at + 8)]);
      if (attributes) await file.setAttributes(attributes);
      return await file.stat();
    } finally {
      await file.close();
    }
  }

  apply(node, { size, uid, mode, mtime }) {
    if ((uid !== undefined && uid !== 1) || (mode !== undefined && this.refuses.has('chmod')))
      refuse('EACCES');
    if (size !== undefined)
      Object.assign(node, { data: node.data.slice(0, size), mtime: this.disk.clock.tick() });
    if (mode !== undefined) node.mode = mode;
    if (mtime !== undefined) node.mtime = this.isRemote ? Math.floor(mtime) : mtime;
  }

  setAttributes(path, attributes) {
    return this.change('setstat', path, () => this.apply(this.existing(path, true).node, attributes));
  }

  makeFolder(path, mode) {
    const bare = Buffer.from(key(path).replace(/(?<=.)\/$/, ''), 'latin1');
    return this.change('mkdir', path, () =>
      this.disk.attach(this.free(bare), this.disk.node('folder', mode & 0o755)),
    );
  }

  remove(path, kind) {
    return this.change('remove', path, () => {
      const found = this.writable(this.existing(path));
      if ((kind === 'folder') !== (found.node.kind === 'folder')) refuse('EISDIR');
      if (found.node.children.size > 0) refuse('ENOTEMPTY');
      this.disk.detach(found);
    });
  }

  rename(from, to) {
    return this.change('rename', to, () => {
      const [old, fresh] = [
        this.writable(this.existing(from)),
        this.writable(this.disk.find(this.inner(to))),
      ];
      if (fresh.node === old.node) return;
      if (fresh.real.startsWith(`${old.real}/`)) refuse('EINVAL');
      if (fresh.node && (fresh.node.kind === 'folder') !== (old.node.kind === 'folder')) refuse('EISDIR');
      if (fresh.node?.children.size > 0) refuse('ENOTEMPTY');
      this.disk.detach(old);
      this.disk.attach(fresh, old.node);
    });
  }

  readlink(path) {
    return this.call('readlink', path, () => {
      const { node } = this.existing(path);
      return node.kind === 'link' ? Buffer.from(node.data, 'latin1') : refuse('EINVAL');
    });
  }

  link(_, content, path) {
    return this.change('link', path, () =>
      this.disk.attach(this.free(path), this.disk.node('link', 0o777, { data: key(content) })),
    );
  }

  freeSpace(path) {
    return this.call('measure', path, () => Math.min(this.disk.room - this.disk.used, 1e9));
  }
}
