import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';

/** A TCP relay on loopback that stands for the network: it counts, delays, stalls, goes silent or is cut. */
export class Relay {
  /** Bytes towards the server, and from it. */
  up = 0;
  down = 0;
  /** Once this many bytes have passed, in both directions together, nothing more does. */
  budget = Number.POSITIVE_INFINITY;
  /** Once this many have, the connections go silent, and what their clients send is kept for `thaw`. */
  freezeAt = Number.POSITIVE_INFINITY;
  refusing = false;
  links = new Set();
  /** How many connections there have been. */
  accepted = 0;

  /** When each direction is free again, where all connections share it. */
  freeAt = { up: 0, down: 0 };

  /** `capacity` is in bytes a second, for each connection or, with `isShared`, for all. Unlike `bytesPerSecond`, it queues. */
  constructor(
    target,
    {
      roundTrip = 0,
      host = '127.0.0.1',
      bytesPerSecond = 0,
      capacity = Number.POSITIVE_INFINITY,
      isShared = false,
    } = {},
  ) {
    this.capacity = capacity;
    this.isShared = isShared;
    this.bytesPerSecond = bytesPerSecond;
    this.target = target;
    this.delay = roundTrip / 2;
    this.server = createServer({ noDelay: true, allowHalfOpen: true }, (near) => {
      this.accepted++;
      if (this.refusing) return near.resetAndDestroy();
      const far = connect({ port: this.target, host, noDelay: true, allowHalfOpen: true });
      const link = { near, far, silent: false, bytes: 0, freeAt: { up: 0, down: 0 } };
      this.links.add(link);
      this.carry(link, near, far, 'up');
      this.carry(link, far, near, 'down');
    });
  }

  async start(port = 0) {
    await once(this.server.listen(port, '127.0.0.1'), 'listening');
    this.port = this.server.address().port;
    return this;
  }

  get total() {
    return this.up + this.down;
  }

  get isStalled() {
    return this.total >= this.budget;
  }

  stallAfter(bytes) {
    this.budget = this.total + bytes;
  }

  /** Ends a stall, with no byte lost. */
  goOn() {
    this.budget = Number.POSITIVE_INFINITY;
    for (const { near, far } of this.links) for (const socket of [near, far]) socket.resume();
  }

  /** Resets every connection, and lets new ones through. */
  cut() {
    for (const { near, far } of this.links) {
      near.destroy();
      far.destroy();
    }
    this.links.clear();
    this.budget = Number.POSITIVE_INFINITY;
  }

  /** Present connections carry nothing from now on, and neither end is told. */
  silence() {
    for (const link of this.links) link.silent = true;
  }

  freeze() {
    this.freezeAt = Number.POSITIVE_INFINITY;
    for (const link of this.links) Object.assign(link, { silent: true, kept: [] });
  }

  /** Delivers what was kept, however late, and then hangs up. */
  thaw() {
    for (const { far, kept } of this.links) if (kept) far.end(Buffer.concat(kept));
  }

  /** Keeps back all that is sent, until `release`. */
  hold() {
    this.held = [];
  }

  release() {
    const { held } = this;
    this.held = undefined;
    for (const act of held) act();
  }

  close() {
    this.cut();
    this.server.close();
  }

  async trickle(chunk, from, to) {
    from.pause();
    for (let at = 0; at < chunk.length && !to.destroyed; at += 4096) {
      const piece = chunk.subarray(at, at + 4096);
      to.write(piece);
      await delay((1000 * piece.length) / this.bytesPerSecond);
    }
    from.resume();
  }

  carry(link, from, to, direction) {
    const queue = [];
    const flush = () => {
      while (queue[0]?.due <= performance.now()) queue.shift().act();
      if (queue.length > 0) setTimeout(flush, queue[0].due - performance.now());
    };
    const { freeAt } = this.isShared ? this : link;
    const later = (act, bytes = 0) => {
      if (link.silent) return;
      freeAt[direction] = Math.max(freeAt[direction], performance.now()) + (1000 * bytes) / this.capacity;
      const due = freeAt[direction] + this.delay;
      if (this.held) this.held.push(act);
      else if (this.delay === 0) act();
      else if (queue.push({ due, act }) === 1) setTimeout(flush, due - performance.now());
    };
    from.on('data', (chunk) => {
      if (this.total >= this.freezeAt) this.freeze();
      if (link.kept) return direction === 'up' && link.kept.push(chunk);
      if (this.isStalled) return from.pause().unshift(chunk);
      this[direction] += chunk.length;
      link.bytes += chunk.length;
      if (this.bytesPerSecond) this.trickle(chunk, from, to);
      else later(() => to.write(chunk) || from.pause(), chunk.length);
    });
    to.on('drain', () => from.resume());
    from.on('end', () => later(() => to.end()));
    from.on('error', () => later(() => to.destroy()));
    from.on('close', () => link.silent || (to.destroyed && this.links.delete(link)));
  }
}
