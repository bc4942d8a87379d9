import { Semaphore } from '../../base/async';
import { errorCode } from '../../base/errors';

const MAX_HANDLES = 1000;

export interface HeldHandle {
  handle: Buffer;
  release(): void;
}

/** Keeps the files open on a server within its limit, which most servers reveal only by refusing one. */
export class HandleBudget {
  private readonly slots = new Semaphore(MAX_HANDLES);
  private open = 0;

  lowerTo(limit: number): void {
    if (limit < this.slots.capacity) this.slots.capacity = Math.max(1, limit);
  }

  async take(count: number, open: () => Promise<Buffer>): Promise<HeldHandle> {
    if (count === 0) return { handle: await open(), release: () => undefined };
    await this.slots.acquire(count);
    const hadCompany = ++this.open > 1;
    try {
      return this.held(await open(), count);
    } catch (error) {
      const others = --this.open;
      this.slots.release(count);
      if (errorCode(error) !== 'EIO' || (others === 0 && !hadCompany)) throw error;
      return this.takeAlone(count, open, others);
    }
  }

  /** A vague failure that goes away when nothing else is open was the server's limit. */
  private async takeAlone(
    count: number,
    open: () => Promise<Buffer>,
    othersBefore: number,
  ): Promise<HeldHandle> {
    await this.slots.acquire(MAX_HANDLES);
    try {
      const handle = await open();
      this.lowerTo(Math.ceil(othersBefore / 2));
      this.open++;
      this.slots.release(MAX_HANDLES - count);
      return this.held(handle, count);
    } catch (error) {
      this.slots.release(MAX_HANDLES);
      throw error;
    }
  }

  private held(handle: Buffer, count: number): HeldHandle {
    const release = (): void => {
      this.open--;
      this.slots.release(count);
    };
    return { handle, release };
  }
}
