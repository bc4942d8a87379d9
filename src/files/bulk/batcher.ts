import { type Deferred, deferred } from '../../base/async';

const BATCH_FILES = 256;
const BATCH_BYTES = 1024 * 1024;
/** How long a batch that is not full waits for more. */
const GATHER_MILLISECONDS = 2;
/** After this many batches in a row have failed, the helper only costs time. */
const MAX_FAILURES = 3;

/** Gives a result for each item, or undefined if the batch failed as a whole. */
export type SendBatch<Item, Result> = (items: Item[]) => Promise<Result[] | undefined>;

/** Gathers files that come one at a time. A file whose result is undefined has to go another way. */
export class Batcher<Item, Result> {
  private waiting: { item: Item; result: Deferred<Result | undefined> }[] = [];
  private bytes = 0;
  private timer: NodeJS.Timeout | undefined;
  private failures = 0;

  /** A batch of fewer than `least` is not worth a command. */
  constructor(
    private readonly least: number,
    private readonly send: SendBatch<Item, Result>,
  ) {}

  async add(item: Item, bytes: number): Promise<Result | undefined> {
    if (this.failures >= MAX_FAILURES) return undefined;
    const result = deferred<Result | undefined>();
    this.waiting.push({ item, result });
    this.bytes += bytes;
    const isFull =
      this.waiting.length >= BATCH_FILES || (this.bytes >= BATCH_BYTES && this.waiting.length >= this.least);
    if (isFull) void this.flush();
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
      const results =
        batch.length < this.least ? undefined : await this.attempt(batch.map(({ item }) => item));
      for (const [index, { result }] of batch.entries()) result.resolve(results?.[index]);
    } catch (error) {
      for (const { result } of batch) result.reject(error);
    }
  }

  private async attempt(items: Item[]): Promise<Result[] | undefined> {
    const results = await this.send(items);
    this.failures = results ? 0 : this.failures + 1;
    return results;
  }
}
