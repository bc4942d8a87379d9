import { type Deferred, deferred } from '../../base/async';

export const BATCH_FILES = 256;
export const BATCH_BYTES = 1024 * 1024;
/** How long a batch that is not full waits for more. */
const GATHER_MILLISECONDS = 2;

/** Gathers files that come one at a time, for work that gives a result for each of a batch. */
export class Batcher<Item, Result> {
  private waiting: { item: Item; result: Deferred<Result | undefined> }[] = [];
  private bytes = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly work: (items: Item[]) => Promise<Result[]>) {}

  add(item: Item, bytes: number): Promise<Result | undefined> {
    const result = deferred<Result | undefined>();
    this.waiting.push({ item, result });
    this.bytes += bytes;
    if (this.waiting.length >= BATCH_FILES || this.bytes >= BATCH_BYTES) void this.flush();
    else this.timer ??= setTimeout(() => this.flush(), GATHER_MILLISECONDS);
    return result.promise;
  }

  private async flush(): Promise<void> {
    const batch = this.waiting;
    clearTimeout(this.timer);
    this.timer = undefined;
    this.waiting = [];
    this.bytes = 0;
    try {
      const results = await this.work(batch.map(({ item }) => item));
      for (const [index, { result }] of batch.entries()) result.resolve(results[index]);
    } catch (error) {
      for (const { result } of batch) result.reject(error);
    }
  }
}
