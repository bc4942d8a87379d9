import { deflateRawSync } from 'node:zlib';

const SAMPLE_BYTES = 32 * 1024;
/** A sample is taken from several places. */
const SLICE_BYTES = 4 * 1024;
const PAUSE_MILLISECONDS = 250;

/** Tells whether the data that is passing would shrink. It compresses nothing until it is asked. */
export class Sampler {
  private gathering: Buffer[] = [];
  private gatheredBytes = 0;
  private nextAt = 0;
  private latest: { sample: Buffer; ratio?: number } | undefined;

  /** The share of its size that the latest sample keeps, or 1 if there is none. */
  get ratio(): number {
    const { latest } = this;
    if (!latest) return 1;
    latest.ratio ??= deflateRawSync(latest.sample, { level: 1 }).length / latest.sample.length;
    return latest.ratio;
  }

  offer(data: Buffer | undefined): void {
    if (!data || performance.now() < this.nextAt) return;
    this.gathering.push(Buffer.from(data.subarray(0, SLICE_BYTES)));
    this.gatheredBytes += Math.min(data.length, SLICE_BYTES);
    if (this.gatheredBytes < SAMPLE_BYTES) return;
    this.latest = { sample: Buffer.concat(this.gathering) };
    this.gathering = [];
    this.gatheredBytes = 0;
    this.nextAt = performance.now() + PAUSE_MILLISECONDS;
  }

  forget(): void {
    this.latest = undefined;
    this.nextAt = 0;
  }
}
