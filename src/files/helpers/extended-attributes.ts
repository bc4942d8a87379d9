import { type Deferred, deferred } from '../../base/async';
import { ignore } from '../../base/errors';
import script from './extended-attributes.sh?raw';
import type { Helpers } from './helpers';

/** The names must fit on the command line of one program. */
const MAX_BATCH_BYTES = 100_000;
const BATCH_SECONDS = 60;

interface Request {
  from: Buffer;
  to: Buffer;
  isReady: boolean;
  ready: Promise<void>;
  result: Deferred<boolean>;
}

/** Copies ACLs and extended attributes, which neither SFTP nor Node can see, for many files in one helper. */
export class ExtendedAttributes {
  private waiting: Request[] = [];
  private isRunning = false;

  constructor(private readonly helpers: Helpers) {}

  /** As `FileSystem.copyExtendedAttributes`. The shell starts while the file is being created. */
  copy(from: Buffer, to: Buffer, created: Promise<unknown>): Promise<boolean> {
    const ready = created.then(ignore, ignore).then(() => {
      request.isReady = true;
    });
    const request: Request = { from, to, isReady: false, ready, result: deferred() };
    this.waiting.push(request);
    if (!this.isRunning) void this.runBatches();
    return request.result.promise;
  }

  private async runBatches(): Promise<void> {
    this.isRunning = true;
    while (this.waiting.length > 0) {
      let batch: Request[] | undefined;
      const args = async (): Promise<Buffer[]> => {
        batch = await this.takeBatch();
        return batch.flatMap(({ from, to }) => [from, to]);
      };
      // If no shell started, no batch was taken, and the same goes for all that are waiting.
      const taken = (): Request[] => batch ?? this.waiting.splice(0);
      try {
        const failed = await this.helpers.run({ script, args, seconds: BATCH_SECONDS });
        for (const [pair, { result }] of taken().entries()) result.resolve(!failed?.includes(`${pair}`));
      } catch (error) {
        for (const { result } of taken()) result.reject(error);
      }
    }
    this.isRunning = false;
  }

  /** It does not wait for all, since one file may be waiting for the handle that another holds. */
  private async takeBatch(): Promise<Request[]> {
    await Promise.race(this.waiting.map(({ ready }) => ready));
    let bytes = 0;
    const batch = this.waiting.filter(({ from, to, isReady }) => {
      if (!isReady || bytes > MAX_BATCH_BYTES) return false;
      bytes += from.length + to.length;
      return true;
    });
    const taken = new Set(batch);
    this.waiting = this.waiting.filter((request) => !taken.has(request));
    return batch;
  }
}
