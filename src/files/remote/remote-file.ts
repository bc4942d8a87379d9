import { ignore } from '../../base/errors';
import { byteLength } from '../../net/frames';
import { OPEN } from '../../sftp/codec';
import type { Attributes, OpenFile, Stats } from '../file-system';
import { toStats } from './attributes';
import type { HeldHandle } from './handle-budget';
import type { Lane, Lanes } from './lanes';

/** Wraps any failure of `work` in a `FileError` that names the operation and this file. */
export type WithFileError = <T>(operation: string, work: Promise<T>) => Promise<T>;

/** The same file, opened on another lane. `handle` is unset while it is being opened, or if that failed. */
interface ExtraHandle {
  handle?: Buffer;
  opened: Promise<void>;
}

export class RemoteFile implements OpenFile {
  readonly chunkSize: number;
  private readonly extraHandles = new Map<Lane, ExtraHandle>();
  private closed: Promise<void> | undefined;

  constructor(
    private readonly lanes: Lanes,
    private readonly lane: Lane,
    private readonly held: HeldHandle,
    private readonly options: { path: Buffer; writing: boolean; scatter: boolean },
    private readonly named: WithFileError,
  ) {
    this.chunkSize = lane.client.limits[options.writing ? 'write' : 'read'];
  }

  read(offset: number, length: number): Promise<Buffer[]> {
    return this.named('read', this.lane.client.read(this.held.handle, offset, length));
  }

  async write(offset: number, slices: readonly Buffer[]): Promise<void> {
    const [lane, handle] = this.chooseLane();
    const length = byteLength(slices);
    lane.load += length;
    try {
      await this.named('write', lane.client.write(handle, offset, slices));
    } finally {
      lane.load -= length;
    }
  }

  stat(): Promise<Stats> {
    return this.named('stat', this.lane.client.stat('fstat', this.held.handle).then(toStats));
  }

  setAttributes(attributes: Attributes): Promise<void> {
    return this.named(
      'set the attributes of',
      this.lane.client.setstat('fsetstat', this.held.handle, attributes),
    );
  }

  sync(): Promise<void> {
    return this.named('flush', this.lane.client.fsync(this.held.handle));
  }

  close(): Promise<void> {
    this.closed ??= this.named('close', this.closeAll());
    return this.closed;
  }

  private async closeAll(): Promise<void> {
    const closeExtra = async ([lane, extra]: [Lane, ExtraHandle]): Promise<void> => {
      await extra.opened;
      if (extra.handle) await lane.client.close(extra.handle);
    };
    try {
      await Promise.all([
        this.lane.client.close(this.held.handle),
        ...[...this.extraHandles].map(closeExtra),
      ]);
    } finally {
      this.held.release();
      for (const lane of [this.lane, ...this.extraHandles.keys()]) this.lanes.leave(lane);
    }
  }

  private chooseLane(): [Lane, Buffer] {
    const own: [Lane, Buffer] = [this.lane, this.held.handle];
    const lanes = this.lanes.all(this.lane);
    if (!this.options.scatter) return own;
    for (const lane of lanes) {
      if (lane === this.lane || this.extraHandles.has(lane)) continue;
      lane.users++;
      // If the file cannot be opened on this lane, the lane is simply not used for it.
      const extra: ExtraHandle = {
        opened: lane.client.open(this.options.path, OPEN.write).then((handle) => {
          extra.handle = handle;
        }, ignore),
      };
      this.extraHandles.set(lane, extra);
    }
    let best = own;
    for (const [lane, { handle }] of this.extraHandles)
      if (handle && lane.load < best[0].load) best = [lane, handle];
    return best;
  }
}
