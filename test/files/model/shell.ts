// A server's helpers, on the in-memory disk: honest, or with one of the flaws that real ones have.
import { createHash } from 'node:crypto';
import { adler32 } from '../../../src/files/delta/rolling-sum';
import { unlessRefused } from '../../../src/files/file-system';

const key = (path) => path.toString('latin1');
const under = (folder, relative) =>
  Buffer.from(`${key(folder).replace(/\/$/, '')}/${key(relative)}`, 'latin1');

export class Shell {
  leastFiles = 1;

  constructor(view, random) {
    Object.assign(this, { view, random });
    this.flaw = random.pick([
      'none',
      'none',
      'none',
      'fails',
      'stops early and says ok',
      'sees another disk',
    ]);
  }

  prepare() {}

  /** Whether this call meets the flaw. */
  meets(flaw) {
    return this.flaw === flaw && this.random.oneIn(2);
  }

  run(path, work) {
    return this.view.call('run', path, () => (this.meets('fails') ? undefined : work())).catch(unlessRefused);
  }

  nodeAt(path) {
    return this.view.disk.peek(key(path).slice(this.view.mount.length));
  }

  listTree(root) {
    const { view } = this;
    return this.run(root, () => {
      const folders = new Map();
      const visit = (node, relative) => {
        if (node.kind !== 'folder' || node.isUnreadable || node.children.size === 0) return;
        const children = [...node.children.values()];
        folders.set(
          relative,
          children.map(({ name, node }) => ({ name: Buffer.from(name, 'latin1'), ...view.statsOf(node) })),
        );
        for (const { name, node } of children) visit(node, relative ? `${relative}/${name}` : name);
      };
      visit(view.existing(root, true).node, '');
      if (this.flaw === 'sees another disk')
        for (const entries of folders.values())
          entries.push({ ...entries.pop(), name: Buffer.from('other') });
      return (relative) => folders.get(relative);
    });
  }

  pack(folder, files) {
    return this.run(folder, () =>
      files.map(({ relative, stats }) => {
        const node = this.nodeAt(under(folder, relative));
        if (node?.kind !== 'file' || node.isUnreadable || Math.floor(node.mtime) !== stats.mtime)
          return undefined;
        const data = this.flaw === 'sees another disk' ? '?'.repeat(stats.size) : node.data;
        return data.length === stats.size ? Buffer.from(data, 'latin1') : undefined;
      }),
    );
  }

  async unpack(folder, files) {
    const last =
      this.meets('stops early and says ok') || this.meets('fails') ? this.random.below(files.length) : -1;
    for (const [index, { relative, data, mode }] of files.entries()) {
      const written = index === last ? data.subarray(0, data.length >> 1) : data;
      const made = await this.view
        .createWhole(under(folder, relative), written, { mode })
        .catch(unlessRefused);
      if (!made || index === last) return this.flaw === 'stops early and says ok';
    }
    return true;
  }

  async finds(path) {
    return this.flaw !== 'sees another disk' && !!(await this.run(path, () => this.nodeAt(path)));
  }

  sumBlocks(path, length, { size, stride, count }) {
    return this.run(path, () => {
      const node = this.nodeAt(path);
      if (node?.data.length !== length || node.isUnreadable) return undefined;
      const blocks = Array.from({ length: count }, (_, index) =>
        Buffer.from(node.data.substr(index * stride, size), 'latin1'),
      );
      const strong = blocks.map((block) => createHash('sha256').update(block).digest().subarray(0, 8));
      return { weak: Uint32Array.from(blocks, adler32), strong: Buffer.concat(strong) };
    });
  }

  checksum(path, length) {
    return this.run(path, () => {
      const node = this.nodeAt(path);
      if (node?.kind !== 'file' || node.data.length < length || node.isUnreadable) return undefined;
      const data = this.flaw === 'sees another disk' ? '?' : node.data.slice(0, length);
      return createHash('sha256').update(data, 'latin1').digest('hex');
    });
  }

  async copyBlocks(old, partial, matches) {
    const stopsEarly = this.meets('stops early and says ok');
    const copy = () => {
      const [source, target] = [this.nodeAt(old), this.nodeAt(partial)];
      if (!source || !target || this.flaw === 'sees another disk') return false;
      for (const { from, to, length } of matches) {
        const bytes = stopsEarly ? '?'.repeat(length) : source.data.substr(from, length);
        target.data = target.data.padEnd(to, '\0').slice(0, to) + bytes + target.data.slice(to + length);
      }
      return true;
    };
    return !!(await this.view.change('run', partial, copy).catch(unlessRefused));
  }
}
