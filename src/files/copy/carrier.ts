// Which way a file's bytes go. A small one is read whole and written whole, by a stream if there is one.
import { ignore, LinkError } from '../../base/errors';
import { type Stats, unlessRefused } from '../file-system';
import type { Carrier } from '../gate/gate';
import { type Handle, Landing, type Permit } from '../gate/landing';
import type { CopyContext } from './context';
import { FileCopy } from './copy-file';
import { RESUMABLE_BYTES } from './resume-store';
import { Streams } from './streams';
import { readWhole, writeWhole } from './whole-file';

/** `in place`: the target takes no partial file. */
type Outcome = { arrived: Stats | undefined } | 'in place';

export class Carriers implements Carrier {
  private readonly streams: Streams;

  constructor(private readonly context: CopyContext) {
    this.streams = new Streams(context);
  }

  get isStreaming(): boolean {
    return this.streams.isFlowing;
  }

  /** Whatever is out of the ordinary is left to `FileCopy`, which starts afresh and has the words for it. */
  async carry(permit: Permit): Promise<Stats | undefined> {
    const { context } = this;
    const { progress, target } = context;
    const outcome =
      this.isSmall(permit) && (await target.canRename()) ? await this.copyWhole(permit) : undefined;
    if (typeof outcome !== 'object') return new FileCopy(context, permit).run(outcome);
    progress.addSent(permit.stats.size);
    progress.bytesDone += permit.stats.size;
    return outcome.arrived;
  }

  private isSmall({ stats, isStream, append }: Permit): boolean {
    const { source, target, options, flow, store } = this.context;
    return (
      stats.size < (store?.sizes.resumable ?? RESUMABLE_BYTES) &&
      flow.takesWhole(stats.size) &&
      source.isOrdinary &&
      target.isOrdinary &&
      !(isStream || append || options.inPlace || options.verify)
    );
  }

  private async copyWhole(permit: Permit): Promise<Outcome | undefined> {
    const { context, streams } = this;
    const { flow, signal } = context;
    if (flow.bytesPerSecond > 0) await flow.pace(permit.stats.size, signal);
    const data =
      (await streams.read(permit)) ??
      (await readWhole(context, permit.from, permit.stats).catch(unlessRefused));
    if (!data) return undefined;
    signal.throwIfAborted();
    const streamed = await streams.write(permit, data, Landing.modeToStream(context, permit), (partial) =>
      this.adopt(permit, partial),
    );
    if (streamed) return streamed;
    signal.throwIfAborted();
    const landing = await Landing.beside(context, permit, {});
    return landing ? this.land(landing, writeWhole(context, permit, landing, data)) : 'in place';
  }

  private async adopt(permit: Permit, partial: Buffer): Promise<Outcome | undefined> {
    const adopted = await Landing.adopt(this.context, permit, partial);
    return adopted && this.land(adopted.landing, adopted.arrived);
  }

  private async land(
    landing: Landing<Handle>,
    filling: Promise<Stats | undefined> | Stats,
  ): Promise<Outcome> {
    try {
      const arrived = await filling;
      return (await landing.commit()) ? { arrived } : 'in place';
    } catch (error) {
      await landing.file.close().catch(ignore);
      if (!(error instanceof LinkError)) await landing.discard().catch(ignore);
      throw error;
    }
  }
}
