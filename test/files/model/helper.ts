// A server's helper, on the in-memory disk: honest, or with one of the flaws that real ones have.
import { createHash } from 'node:crypto';
import { Semaphore } from '../../../src/base/async';
import { commitByRequests } from '../../../src/files/commit/by-requests';
import { asRefusal, FileError } from '../../../src/files/file-system';
import { done, failed, UNAVAILABLE } from '../../../src/files/helper/answer';
import { listByRequests, lookByRequests } from '../../../src/files/look/look';
import { adler32, strongSum } from '../../../src/files/stage/delta/block-sums';
import { key } from './paths';
import { View } from './view';

export const FLAWS = ['none', 'none', 'none', 'dies', 'stops early and says ok', 'has no Python'];

const sha256 = (parts) => createHash('sha256').update(parts.join(''), 'latin1').digest('hex');

export class Helper {
  /** `channels` is how many requests it can work on at once. */
  constructor(view, random, { flaw, channels }) {
    Object.assign(this, { view, random, flaw, channels });
    // It reaches the disk by itself, over the same link.
    this.direct = Object.assign(new View(view.world, view.disk, view.id, view), {
      isDirect: true,
      wire: view.wire,
    });
    this.direct.refuses = view.refuses;
    view.wire.onCut = () => random.oneIn(2) && this.removeStaged();
    this.reset();
  }

  reset() {
    this.sessions = new Semaphore(this.channels);
    this.staged = [];
    this.direct.reset();
  }

  prepare() {}

  isWorthAsking(count) {
    return count > 1 || this.random.oneIn(2);
  }

  /** Whether this call meets the flaw. */
  meets(flaw) {
    return this.flaw === flaw && this.random.oneIn(3);
  }

  nodeAt(path) {
    return this.view.disk.peek(this.view.inner(path), true);
  }

  removeStaged() {
    const { view } = this;
    for (const { path, node } of this.staged.splice(0))
      if (view.disk.peek(view.inner(path)) === node) view.disk.detach(view.disk.find(view.inner(path)));
  }

  /** One that dies does so before, within or after its work on the items. */
  run(items, work) {
    if (this.flaw === 'has no Python') return Promise.resolve(UNAVAILABLE);
    return this.sessions.run(async () => {
      await this.view.world.step(this.view, { canFail: false });
      if (!this.meets('dies')) return done(await work(items));
      await work(items.slice(0, this.random.below(items.length + 1)));
      if (this.random.oneIn(2)) this.removeStaged();
      return failed(new Error('the helper ended'));
    });
  }

  async each(items, step) {
    const results = [];
    for (const item of items) results.push(await step(item).catch(asRefusal));
    return results;
  }

  /** For a request about one file, which fails as a whole. */
  async one(path, work, changes = false) {
    const answer = await this.run([path], (paths) =>
      this.each(paths, () => this.direct.call('run', path, work, { changes })),
    );
    const [value] = answer.value ?? [];
    if (answer.state !== 'done') return answer;
    return value === undefined || value instanceof FileError ? failed(new Error('it failed')) : done(value);
  }

  look(paths) {
    return this.run(paths, (some) => lookByRequests(this.direct, some));
  }

  list(folders) {
    return this.run(folders, async (some) => {
      const listings = new Map();
      const waiting = [...some];
      for (let budget = 1 + this.random.below(8); budget > 0 && waiting.length > 0; budget--) {
        const folder = waiting.shift();
        const listing = await listByRequests(this.direct, folder);
        listings.set(key(folder), listing);
        for (const [name, { kind }] of listing.entries ?? [])
          if (kind === 'folder') waiting.push(this.view.paths.join(folder, name));
      }
      return listings;
    });
  }

  read(files) {
    return this.run(files, (some) =>
      this.each(some, ({ path, stats }) => this.direct.readWhole(path, stats)),
    );
  }

  create(files) {
    const create = async (file) => {
      const data = this.meets('stops early and says ok')
        ? file.data.subarray(0, file.data.length >> 1)
        : file.data;
      const stats = await this.direct.createWhole({ ...file, data });
      this.staged.push({ path: file.path, node: this.nodeAt(file.path) });
      return stats;
    };
    return this.run(files, (some) => this.each(some, create));
  }

  sumBlocks(path, { size, stride, count }) {
    return this.one(path, () => {
      const node = this.nodeAt(path);
      if (node?.kind !== 'file' || node.data.length < stride * (count - 1) + size || node.isUnreadable)
        return undefined;
      const blocks = Array.from({ length: count }, (_, index) =>
        Buffer.from(node.data.substr(index * stride, size), 'latin1'),
      );
      const strong = blocks.map((block) => Buffer.from(strongSum(block), 'latin1'));
      return { weak: Uint32Array.from(blocks, adler32), strong: Buffer.concat(strong) };
    });
  }

  checksum(path, length) {
    return this.checksumRanges(path, [{ from: 0, length }]);
  }

  checksumRanges(path, ranges) {
    return this.one(path, () => {
      const node = this.nodeAt(path);
      if (node?.kind !== 'file' || node.isUnreadable) return undefined;
      if (ranges.some(({ from, length }) => node.data.length < from + length)) return undefined;
      return sha256(ranges.map(({ from, length }) => node.data.substr(from, length)));
    });
  }

  /** An old file may have changed since it was compared. */
  copyRanges({ from, to, ranges, sums }) {
    const isSpoilt =
      this.view.world.source !== this.view.world.target && this.meets('stops early and says ok');
    const copy = () => {
      const [source, target] = [this.nodeAt(from), this.nodeAt(to)];
      if (!source || !target || source.isUnreadable) return undefined;
      for (const range of ranges) {
        if (source.data.length < range.from + range.length) return undefined;
        const isOfOldFile = !this.view.world.command.backs;
        const text =
          isSpoilt && isOfOldFile ? '?'.repeat(range.length) : source.data.substr(range.from, range.length);
        this.direct.put(target, range.to, text);
      }
      return sums ? sha256(ranges.map((range) => target.data.substr(range.to, range.length))) : '';
    };
    return this.one(to, copy, true);
  }

  mutations = {
    commit: (operations) => this.run(operations, (some) => commitByRequests(this.direct, some)),
    copyExtendedAttributes: async () => done(''),
  };
}
