// Which way a file's bytes go. A small one is read whole and written whole, by a stream if there is one.
import { LinkError } from '../../base/errors';
import { type Creation, type Stats, unlessRefused } from '../file-system';
import type { Carrier } from '../gate/gate';
import { forAll, type NewFile } from '../gate/new-files';
import { oldFileOf, type Permit, partialOf } from '../gate/permit';
import { removeIfThere } from '../gate/renaming';
import { type Replaced, replaceWhole } from '../gate/whole-replacement';
import { partialPath } from '../partial-name';
import { BATCH_BYTES, Batcher } from './batcher';
import type { CopyContext, Found } from './context';
import { FileCopy } from './copy-file';
import { Flow } from './flow';
import { RESUMABLE_BYTES } from './resume-store';
import { type Parcel, Streams } from './streams';

/** As many files of this size as can be under way are no great load on a link, so they need no `Flow`. */
const LIGHT_BYTES = 8 * 1024;

type Source = Pick<Found, 'from' | 'stats' | 'root'>;

export class Carriers implements Carrier {
  private readonly streams: Streams;
  /** A whole file takes two round trips, which the job's own flow would take for a queue. */
  private readonly flow = new Flow();
  /** Files that replace others come one at a time. */
  private readonly reading = new Batcher((files: Source[]) => this.readAll(files));
  private readonly writing = new Batcher((parcels: Parcel[]) => this.writeAll(parcels));
  /** What a lost link may have left of one, to be removed when it is tried again. */
  private readonly abandoned = new WeakMap<Permit, Buffer>();

  constructor(private readonly context: CopyContext) {
    this.streams = new Streams(context);
  }

  takesWhole({ kind, size }: Stats): boolean {
    const { source, target, options, flow, store } = this.context;
    return (
      kind === 'file' &&
      size < (store?.sizes.resumable ?? RESUMABLE_BYTES) &&
      flow.takesAtOnce(BATCH_BYTES) &&
      source.isOrdinary &&
      target.isOrdinary &&
      !(options.inPlace || options.verify || options.move || options.fsync)
    );
  }

  async fill(files: NewFile[], isRetry: boolean): Promise<void> {
    const { target, signal } = this.context;
    if (files.length === 0 || !(await target.canRename())) return;
    const contents = await this.readAll(
      files.map(({ found }) => found),
      isRetry,
    );
    signal.throwIfAborted();
    const [written, parcels]: [NewFile[], Parcel[]] = [[], []];
    for (const [index, file] of files.entries()) {
      const data = contents[index];
      if (!data) continue;
      file.partial = this.partialFor(file.found, isRetry);
      written.push(file);
      parcels.push({ root: file.found.root, path: file.partial, data, creation: file.creation });
    }
    const made = await this.writeAll(parcels, isRetry);
    for (const [index, file] of written.entries()) file.made = made[index];
  }

  /** Whatever is out of the ordinary is left to `FileCopy`, which starts afresh and has the words for it. */
  async carry(permit: Permit): Promise<Stats | undefined> {
    const { context } = this;
    const old = oldFileOf(permit);
    const isSmall =
      old && !permit.append && this.takesWhole(permit.stats) && (await context.target.canRename());
    const replaced = isSmall ? await this.replace(permit, old) : undefined;
    if (typeof replaced !== 'object') return new FileCopy(context, permit).run(replaced);
    context.progress.bytesDone += permit.stats.size;
    return replaced;
  }

  removeStrays(): Promise<void> {
    return this.streams.removeStrays();
  }

  private async replace(permit: Permit, old: Stats): Promise<Replaced> {
    const { context, streams } = this;
    const { root, stats } = permit;
    const earlier = this.abandoned.get(permit);
    if (earlier) await removeIfThere(context, earlier).catch(unlessRefused);
    const isRetry = earlier !== undefined;
    const data =
      streams.mayRead && !isRetry
        ? await this.reading.add(permit, stats.size)
        : (await this.readAll([permit], isRetry))[0];
    context.signal.throwIfAborted();
    if (!data) return undefined;
    const path = this.partialFor(permit, isRetry);
    const fill = async (creation: Creation): Promise<Stats | undefined> => {
      const parcel = { root, path, data, creation };
      return streams.mayWrite && !isRetry
        ? this.writing.add(parcel, data.length)
        : (await this.writeAll([parcel], isRetry))[0];
    };
    return replaceWhole(context, { permit, old, partial: path }, fill).catch((error: unknown) => {
      if (error instanceof LinkError) this.abandoned.set(permit, path);
      throw error;
    });
  }

  private partialFor(file: Pick<Found, 'to' | 'stats'>, isRetry: boolean): Buffer {
    const variant = this.streams.variantOfName(isRetry);
    return variant === undefined
      ? partialOf(this.context, file)
      : partialPath(file.to, this.context.tag, variant);
  }

  private async readAll(files: Source[], isRetry = false): Promise<(Buffer | undefined)[]> {
    const { source, flow, signal } = this.context;
    if (flow.bytesPerSecond > 0)
      await flow.pace(
        files.reduce((sum, { stats }) => sum + stats.size, 0),
        signal,
      );
    const contents = await this.streams.read(files);
    await forAll([...files.entries()], ([index, { from, stats }]) =>
      contents[index]
        ? undefined
        : this.metered(source.isRemote && (isRetry || stats.size > LIGHT_BYTES), stats.size, () =>
            source.readWhole(from, stats),
          ).then((data) => {
            contents[index] = data;
          }),
    );
    return contents;
  }

  private async writeAll(parcels: Parcel[], isRetry = false): Promise<(Stats | undefined)[]> {
    const { target, progress } = this.context;
    const made = await this.streams.write(parcels);
    await forAll([...parcels.entries()], ([index, { path, data, creation }]) =>
      made[index]
        ? undefined
        : this.metered(target.isRemote && (isRetry || data.length > LIGHT_BYTES), data.length, () =>
            target.createWhole(path, data, creation),
          ).then((stats) => {
            made[index] = stats;
          }),
    );
    progress.addSent(made.reduce((sum, stats) => sum + (stats?.size ?? 0), 0));
    return made;
  }

  private metered<T>(isHeavy: boolean, bytes: number, work: () => Promise<T>): Promise<T> {
    return isHeavy
      ? this.flow.admit(bytes, this.context.signal).then((release) => work().finally(release))
      : work();
  }
}
