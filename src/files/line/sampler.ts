import { deflateRawSync } from 'node:zlib';

const SAMPLE_BYTES = 32 * 1024;
/** A sample is made of slices of up to this size, from different parts of the data. */
const SLICE_BYTES = 4 * 1024;
const PAUSE_MILLISECONDS = 250;

/**
 * Samples the data being transferred, to estimate how well it compresses. A sample is compressed only when
 * `ratio` is read.
 */
export class Sampler {
  private gathering: Buffer[] = [];
  private gatheredBytes = 0;
  private nextAt = 0;
  private latest: { sample: Buffer; ratio?: number } | undefined;

  /** The latest sample's compressed size as a fraction of its original size, or 1 if there is no sample. */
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
