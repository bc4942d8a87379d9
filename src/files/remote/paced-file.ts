// An open remote file whose reads and writes go through the `Line`, over whichever connection has room.
import { ignore, LinkError } from '../../base/errors';
import { byteLength, joined } from '../../net/frames';
import type { Attributes, OpenFile, Stats } from '../file-system';
import { inOnePiece, type Load, LoadDeclined } from '../line/dispatcher';
import type { Line } from '../line/line';
import type { Carrier } from './carrier';

const SAMPLE_BYTES = 1024;

export interface PacedOptions {
  isWritten: boolean;
  inOnePiece: boolean;
  /** Opens the same path on an added connection. Absent if the file may use only the first connection. */
  openOn?(carrier: Carrier): Promise<OpenFile>;
}

/**
 * The same file, opened on an added connection. `file` is unset while it is being opened, or if it must not
 * be used.
 */
interface ReopenedFile {
  file?: OpenFile;
}

function slicesBetween(slices: readonly Buffer[], from: number, to: number): Buffer[] {
  let end = 0;
  return slices.flatMap((slice) => {
    const start = end;
    end += slice.length;
    return end <= from || start >= to ? [] : slice.subarray(Math.max(0, from - start), to - start);
  });
}

async function sampleOf(file: OpenFile, size: number): Promise<Buffer> {
  const offsets = [0, Math.floor(size / 2), Math.max(0, size - SAMPLE_BYTES)];
  return joined((await Promise.all(offsets.map((offset) => file.read(offset, SAMPLE_BYTES)))).flat());
}

export class PacedFile implements OpenFile {
  readonly chunkSize: number;
  private readonly reopenedFiles = new Map<Carrier, ReopenedFile>();
  private readonly opened = new Set<OpenFile>();
  private ownSample: Promise<Buffer> | undefined;
  private closed: Promise<void> | undefined;

  constructor(
    private readonly own: OpenFile,
    private readonly line: Line<Carrier>,
    private readonly options: PacedOptions,
  ) {
    this.chunkSize = own.chunkSize;
  }

  async read(offset: number, length: number): Promise<Buffer[]> {
    const pieces = await this.line.pieces.down.carry(
      this.load(length, async (file, from, to) => {
        const slices = await file.read(offset + from, to - from);
        this.line.sampler.offer(slices.at(-1));
        return { slices, isShort: byteLength(slices) < to - from };
      }),
    );
    // Drop the pieces after a short one, since there would be a gap before them.
    const count = pieces.findIndex(({ isShort }) => isShort) + 1 || pieces.length;
    return pieces.slice(0, count).flatMap(({ slices }) => slices);
  }

  async write(offset: number, slices: readonly Buffer[]): Promise<void> {
    await this.line.pieces.up.carry(
      this.load(byteLength(slices), (file, from, to) => {
        const piece = slicesBetween(slices, from, to);
        this.line.sampler.offer(piece.at(-1));
        return file.write(offset + from, piece);
      }),
    );
  }

  stat(): Promise<Stats> {
    return this.own.stat();
  }

  setAttributes(attributes: Attributes): Promise<void> {
    return this.own.setAttributes(attributes);
  }

  sync(): Promise<void> {
    return this.own.sync();
  }

  close(): Promise<void> {
    this.closed ??= this.closeAll();
    return this.closed;
  }

  private load<T>(
    length: number,
    move: (file: OpenFile, from: number, to: number) => Promise<T>,
  ): Load<Carrier, T> {
    return {
      length,
      cut: this.options.inOnePiece ? inOnePiece(length) : undefined,
      isFirstConnectionOnly: !this.options.openOn,
      mayUse: (carrier) => !carrier.isAdded || this.reopenedOn(carrier)?.file !== undefined,
      send: (carrier, from, to) => {
        const reopened = this.reopenedFiles.get(carrier);
        if (!reopened?.file) return move(this.own, from, to);
        return move(reopened.file, from, to).catch((error: unknown) => {
          // The piece is resent on another connection. If the problem is with the file, the first connection
          // will report it.
          reopened.file = undefined;
          throw error instanceof LinkError ? error : new LoadDeclined();
        });
      },
    };
  }

  private reopenedOn(carrier: Carrier): ReopenedFile | undefined {
    const { openOn } = this.options;
    if (!openOn || this.reopenedFiles.has(carrier)) return this.reopenedFiles.get(carrier);
    const reopened: ReopenedFile = {};
    this.reopenedFiles.set(carrier, reopened);
    // If the file cannot be opened there, that connection is simply not used for it.
    this.checkReopened(openOn(carrier)).then((file) => {
      reopened.file = file;
      this.line.dispatch();
    }, ignore);
    return reopened;
  }

  /**
   * Checks that the file opened on an added connection is the same file, and resolves to undefined if not.
   * The path may lead to another file by now, or the connection to another machine behind the same address.
   */
  private async checkReopened(opening: Promise<OpenFile>): Promise<OpenFile | undefined> {
    const looking = this.own.stat();
    // Avoids an unhandled rejection. The result is awaited below.
    looking.catch(ignore);
    const file = await opening;
    if (this.closed) return file.close().then(ignore);
    this.opened.add(file);
    const ours = await looking;
    if (this.options.isWritten) {
      // Require the file to be at least as long and as new as ours. If this is another machine, a partial
      // file that an earlier run left there would be older.
      const theirs = await file.stat();
      return theirs.kind === 'file' && theirs.size >= ours.size && theirs.mtime >= ours.mtime
        ? file
        : undefined;
    }
    // Read a file of size 0 on the first connection only. It may be a file such as those under /proc, which
    // give each reader different content.
    if (ours.kind !== 'file' || ours.size === 0) return undefined;
    this.ownSample ??= sampleOf(this.own, ours.size);
    const [theirs, sample, ownSample] = await Promise.all([
      file.stat(),
      sampleOf(file, ours.size),
      this.ownSample,
    ]);
    return theirs.size === ours.size && theirs.mtime === ours.mtime && sample.equals(ownSample)
      ? file
      : undefined;
  }

  private async closeAll(): Promise<void> {
    const others = [...this.opened].map((file) =>
      // A lost connection is harmless here: acknowledged writes have already reached the server's kernel.
      file.close().catch((error: unknown) => {
        if (this.options.isWritten && !(error instanceof LinkError)) throw error;
      }),
    );
    await Promise.all([this.own.close(), ...(this.options.isWritten ? others : [])]);
  }
}
