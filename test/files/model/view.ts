// One way to reach a disk, which behaves as a FileSystem does: with faults, refusals and kills on demand.
import { posix } from 'node:path';
import { LinkError } from '../../../src/base/errors';
import { FileError, listAll } from '../../../src/files/file-system';
import { POSIX_PATHS } from '../../../src/files/paths';
import { HandleBudget } from '../../../src/files/remote/handle-budget';
import { CheckedLinks } from '../../../src/files/remote/links';
import { PacedFile } from '../../../src/files/remote/paced-file';
import { Connections } from './connections';
import { refuse } from './disk';
import { bytes, key, swap } from './paths';

export class Killed extends Error {}

const TYPE = { file: 0o100000, folder: 0o040000, link: 0o120000 };
const ME = 1;

/** `world.step` is asked before each call, and `world.changed` told after each change. */
export class View {
  route = '';
  paths = POSIX_PATHS;
  prefersInPlace = false;
  roundTripMilliseconds = 0;
  hasRealFiles = false;
  accounts = { nameOf: (_, id) => `${id}` };
  /** Operations that the server's policy refuses. */
  refuses = new Set();
  /** It answers a vague failure for a missing path. */
  isVague = false;
  /** It gives the system's own errors, and tells of entries that it cannot examine. SFTP does neither. */
  isDirect: boolean;
  wire = { isDown: false, connection: 0 };
  /** A server refuses more open files than this. The real budget has to find that out. */
  maxHandles = Number.POSITIVE_INFINITY;
  mostConnections = 1;

  /** `mount` is where the view shows the disk's root. */
  constructor(world, disk, id, { isRemote = false, mount = '' } = {}) {
    Object.assign(this, { world, disk, id, label: id, isRemote, mount, isDirect: !isRemote });
    this.reset();
  }

  /** As for a new process. */
  reset() {
    this.budget = new HandleBudget();
    this.handles = new Set();
    this.links = this.followsLinks ? this.checkedLinks() : undefined;
    this.helper?.reset();
  }

  /** For the length of one run. */
  openLine() {
    if (this.mostConnections > 1) this.connections = new Connections(this.mostConnections, this.world.random);
  }

  async closeLine() {
    await this.connections?.close();
    this.connections = undefined;
  }

  /** From now on it treats links as ProFTPD does, with the real checks in front of it. */
  followLinks() {
    this.followsLinks = true;
    this.mayRespellLinks = true;
    this.reset();
  }

  checkedLinks() {
    return new CheckedLinks({
      describe: (path) => this.describe(path),
      lstat: (path) =>
        this.call('stat', path, () => this.statsOf(this.loosely(path).node ?? refuse('ENOENT'))),
      readlink: async (path) =>
        bytes(posix.resolve(posix.dirname(key(path)), key(await this.contentOf(path)))),
      list: async (folder) => new Map((await listAll(this, folder)).map((entry) => [key(entry.name), entry])),
      symlink: (content, path) => this.link('symbolic', content, path),
      remove: (path) => this.mutations.remove(path, 'link'),
    });
  }

  /** Follows a link at the end of the path if this server does so, and the link leads somewhere. */
  loosely(path) {
    const follows = this.followsLinks && this.disk.peek(this.inner(path), true);
    return this.disk.find(this.inner(path), Boolean(follows));
  }

  /** A path of the disk, as this view spells it. */
  outer(path) {
    return this.paths === POSIX_PATHS ? bytes(this.mount + path) : swap(bytes(this.mount + path));
  }

  inner(path) {
    const text = key(this.paths === POSIX_PATHS ? path : swap(path));
    if (text.includes('\\'))
      throw new Error(`a path was joined with another system's separator: ${key(path)}`);
    return text.startsWith(this.mount) ? text.slice(this.mount.length) || '/' : refuse('ENOENT');
  }

  describe(path) {
    return `${this.id}:${key(path).replaceAll('\\', '/')}`;
  }

  async connect() {
    if (this.world.isKilled) throw new Killed();
    this.wire.isDown = false;
  }

  async resolve(typed) {
    return this.outer(String(typed).startsWith('/') ? String(typed) : '/home');
  }

  async user() {
    return { uid: ME, gid: 1 };
  }

  async canRename() {
    return !this.refuses.has('rename');
  }

  existing(path, followLast) {
    const found = this.disk.find(this.inner(path), followLast);
    return found.node ? found : refuse('ENOENT');
  }

  /** The account is an ordinary one, so modes bind it. It is in the group of every file. */
  writable(found) {
    return this.mayWrite(found.parent) ? found : refuse('EACCES');
  }

  mayWrite({ uid, mode }) {
    return mode & (uid === ME ? 0o200 : 0o020);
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

  async call(operation, path, work, { changes = false, connection = undefined, added = undefined } = {}) {
    const { wire } = added ?? this;
    this.connections?.stir(added);
    if (this.connections) await (added ?? this.connections.main).rekeying;
    const fault = await this.world.step(this);
    if (wire.isDown || (connection !== undefined && connection !== wire.connection))
      throw new LinkError('the link is down');
    const cut = () => {
      wire.isDown = true;
      wire.connection++;
      wire.onCut?.();
      throw new LinkError('the link was cut');
    };
    if (fault === 'cut') cut();
    let result = null;
    try {
      if (fault === 'fail') refuse('EIO');
      if (this.refuses.has(operation)) refuse('EACCES');
      result = this.disk.asUser(work);
    } catch (error) {
      if (!error.code) throw error;
      const isLookUp = operation === 'stat' && error.code === 'ENOENT';
      const hasNoStatus = !['ENOENT', 'EACCES', 'ENOTDIR'].includes(error.code);
      if ((this.isVague && isLookUp) || (!this.isDirect && hasNoStatus)) error.code = 'EIO';
      throw new FileError(operation, this.describe(path), error);
    } finally {
      if (changes) this.world.changed(`${operation} ${this.describe(path)}`);
    }
    if (fault === 'cut after') cut();
    if (fault === 'kill after') this.world.kill();
    return result;
  }

  change(operation, path, work) {
    return this.call(operation, path, work, { changes: true });
  }

  /** Makes a call that opens a handle. Gives its result, and the way to close it. */
  async withHandle(count, path, open) {
    const handle = { path: this.describe(path), connection: undefined };
    let result = null;
    const opening = async () => {
      result = await open((work) => {
        const { connection } = this.wire;
        if ([...this.handles].filter((each) => each.connection === connection).length >= this.maxHandles)
          refuse('EMFILE');
        const made = work();
        this.handles.add(Object.assign(handle, { connection }));
        return made;
      }).catch((error) => {
        this.handles.delete(handle);
        throw error;
      });
    };
    const held = this.isDirect ? await opening() : await this.budget.take(count, opening);
    const close = () => this.handles.delete(handle) && held?.release();
    return { result, close, connection: handle.connection };
  }

  realpath(path) {
    return this.call('realpath', path, () => this.outer(this.existing(path, true).real));
  }

  stat(path) {
    return this.call('stat', path, () => this.statsOf(this.existing(path, true).node));
  }

  lstat(path) {
    return this.links?.lstat(path) ?? this.call('stat', path, () => this.statsOf(this.existing(path).node));
  }

  async *list(path, onUnknown) {
    const read = () => {
      const { node } = this.existing(path, true);
      if (node.kind !== 'folder') refuse('ENOTDIR');
      if (node.isUnreadable) refuse('EACCES');
      return [...node.children.values()].map(({ name, node }) => ({
        name: bytes(name),
        isDead: node.isDead,
        ...this.statsOf(node),
      }));
    };
    const {
      result: all,
      close,
      connection,
    } = await this.withHandle(1, path, (counted) => this.call('list', path, () => counted(read)));
    try {
      for (const { name } of this.isDirect ? all.filter(({ isDead }) => isDead) : []) {
        const error = new FileError(
          'list',
          this.describe(path),
          Object.assign(new Error('ENOTCONN'), { code: 'ENOTCONN' }),
        );
        if (!onUnknown) throw error;
        onUnknown(key(name), error);
      }
      const entries = all.filter(({ isDead }) => !isDead);
      yield entries.slice(0, 2);
      yield await this.call('list', path, () => entries.slice(2), { connection });
    } finally {
      close();
    }
  }

  async open(path, options) {
    const own = await this.openOn(undefined, path, options);
    if (!this.connections) return own;
    const isWritten = options.access !== 'read';
    const openOn = (added) => this.openOn(added, path, { access: isWritten ? 'update' : 'read' });
    return new PacedFile(own, this.connections.line, {
      isWritten,
      inOnePiece: false,
      openOn: options.spread ? openOn : undefined,
    });
  }

  /** An added connection has a server process, and so a count of handles, of its own. */
  async withAddedHandle(path, open) {
    const result = await open((work) => work());
    const handle = { path: this.describe(path) };
    this.handles.add(handle);
    return { result, close: () => this.handles.delete(handle) };
  }

  async openOn(added, path, { access, mode = 0o666, handles = 1, spread = false }) {
    const { disk } = this;
    const find = () => {
      const found = access === 'create' ? this.free(path) : disk.find(this.inner(path), true);
      if (!found.node && (access === 'read' || access === 'update')) refuse('ENOENT');
      if (found.node?.kind === 'folder') refuse('EISDIR');
      if (found.node?.isUnreadable && access === 'read') refuse('EACCES');
      if (found.node && found.node.uid !== ME && access !== 'read' && !this.mayWrite(found.node))
        refuse('EACCES');
      if (found.node && access === 'truncate')
        Object.assign(found.node, { data: '', mtime: disk.clock.tick() });
      if (found.node) return found.node;
      const made = disk.node('file', mode & 0o755);
      disk.attach(disk.hasInodes ? this.writable(found) : refuse('ENOSPC'), made);
      return made;
    };
    const open = (counted) =>
      this.call('open', path, () => counted(find), { changes: access !== 'read', added });
    const opened = await (added ? this.withAddedHandle(path, open) : this.withHandle(handles, path, open));
    const { result: node, connection } = opened;
    const call = (operation, work, changes = false) =>
      this.call(operation, path, work, { connection, added, changes });
    let lastWrite = Promise.resolve();
    let closing = null;
    const read = (offset, length) =>
      offset < node.data.length ? [bytes(node.data.slice(offset, offset + length))] : [];
    return {
      chunkSize: 8,
      read: (offset, length) => call('read', () => read(offset, length)),
      write: (offset, slices) => {
        const next = () => call('write', () => this.put(node, offset, key(Buffer.concat(slices))), true);
        // Over several channels, writes land in any order.
        if (spread && this.isRemote) return next();
        lastWrite = lastWrite.then(next, next);
        return lastWrite;
      },
      stat: () => call('fstat', () => this.statsOf(node)),
      setAttributes: (attributes) => call('setstat', () => this.apply(node, attributes), true),
      sync: () => call('sync', () => {}),
      close: () => {
        closing ??= call('close', () => {}).finally(opened.close);
        return closing;
      },
    };
  }

  put(node, offset, text) {
    const growth = offset + text.length - node.data.length;
    if (growth > 0 && this.disk.used + growth > this.disk.room) refuse('ENOSPC');
    node.data =
      node.data.padEnd(offset, '\0').slice(0, offset) + text + node.data.slice(offset + text.length);
    node.mtime = this.disk.clock.tick();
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

  async createWhole({ path, data, mode, attributes }) {
    const file = await this.open(path, { access: 'create', mode });
    try {
      for (let at = 0; at < data.length; at += 8) await file.write(at, [data.subarray(at, at + 8)]);
      if (attributes)
        await file.setAttributes(attributes).catch((error) => error.code ?? Promise.reject(error));
      return await file.stat();
    } finally {
      await file.close();
    }
  }

  apply(node, { size, uid, mode, mtime }) {
    const needsOwner = mode !== undefined || mtime !== undefined;
    if ((uid !== undefined && uid !== ME) || (needsOwner && node.uid !== ME)) refuse('EACCES');
    if (mode !== undefined && this.refuses.has('chmod')) refuse('EACCES');
    if (size !== undefined)
      Object.assign(node, { data: node.data.slice(0, size), mtime: this.disk.clock.tick() });
    if (mode !== undefined) node.mode = mode;
    if (mtime !== undefined) node.mtime = this.isRemote ? Math.floor(mtime) : mtime;
  }

  makeFolder(path, mode) {
    const bare = bytes(key(path).replace(/(?<=.)\/$/, ''));
    return this.change('mkdir', path, () =>
      this.disk.attach(this.free(bare), this.disk.node('folder', mode & 0o755)),
    );
  }

  mutations = {
    setAttributes: (path, attributes) =>
      this.change('setstat', path, () => this.apply(this.existing(path, true).node, attributes)),
    truncate: (path, options) => this.open(path, { ...options, access: 'truncate' }),
    remove: (path, kind) =>
      this.change('remove', path, () => {
        const found = this.writable(this.existing(path));
        if ((kind === 'folder') !== (found.node.kind === 'folder')) refuse('EISDIR');
        if (found.node.children.size > 0) refuse('ENOTEMPTY');
        this.disk.detach(found);
      }),
    rename: async (from, to) => {
      await this.links?.prepareRename(from, to);
      await this.change('rename', to, () => {
        const old = this.loosely(from);
        const fresh = this.writable(this.loosely(to));
        this.writable(old.node ? old : refuse('ENOENT'));
        if (fresh.node === old.node) return;
        if (fresh.real.startsWith(`${old.real}/`)) refuse('EINVAL');
        if (fresh.node && (fresh.node.kind === 'folder') !== (old.node.kind === 'folder')) refuse('EISDIR');
        if (fresh.node?.children.size > 0) refuse('ENOTEMPTY');
        this.disk.detach(old);
        this.disk.attach(fresh, old.node);
      });
    },
  };

  contentOf(path) {
    return this.call('readlink', path, () => {
      const { node } = this.existing(path);
      return node.kind === 'link' ? bytes(node.data) : refuse('EINVAL');
    });
  }

  readlink(path) {
    return this.links?.readlink(path) ?? this.contentOf(path);
  }

  link(kind, content, path) {
    const make = () =>
      kind === 'hard' ? this.existing(content).node : this.disk.node('link', 0o777, { data: key(content) });
    return this.change('link', path, () => this.disk.attach(this.free(path), make()));
  }

  freeSpace(path) {
    // A quota does not show.
    return this.call('measure', path, () =>
      this.hasQuota ? 1e9 : Math.min(this.disk.room - this.disk.used, 1e9),
    );
  }
}
