import { Semaphore } from '../../base/async';
import { errorCode } from '../../base/errors';
import { ALL_HANDLES } from '../file-system';

export interface HeldHandle {
  handle: Buffer;
  release(): void;
}

/** Keeps the files open on a server within its limit, which most servers reveal only by refusing one. */
export class HandleBudget {
  private readonly slots = new Semaphore(ALL_HANDLES);
  /** Handles that are open or have been asked for. */
  private open = 0;
  /**
   * Handles that the server has granted: how many are open now, the most that were open at once, and the
   * total ever.
   */
  private granted = { now: 0, most: 0, total: 0 };

  lowerTo(limit: number): void {
    if (limit < this.slots.capacity) this.slots.capacity = Math.max(1, limit);
  }

  async take(count: number, open: () => Promise<Buffer>): Promise<HeldHandle> {
    if (count === 0) return { handle: await open(), release: () => undefined };
    await this.slots.acquire(count);
    this.open++;
    const hadCompany = this.open > 1;
    const { now, total } = this.granted;
    try {
      return this.held(await open(), count);
    } catch (error) {
      this.open--;
      const others = this.open;
      this.slots.release(count);
      // A server at its limit on handles answers EIO or EACCES, so those are retried if other handles were
      // open. EACCES usually does mean "permission denied", so it is retried only if the open handles were at
      // least half of the most that this server has ever granted.
      const held = now + this.granted.total - total;
      const mayBeLimit =
        errorCode(error) === 'EIO'
          ? others > 0 || hadCompany || held > 0
          : errorCode(error) === 'EACCES' && held > 0 && 2 * held >= this.granted.most;
      if (!mayBeLimit) throw error;
      return this.takeAlone(count, open, others);
    }
  }

  /**
   * Retries the open with no other handle open. If that works, the failure was the server's limit, so the
   * budget is lowered.
   */
  private async takeAlone(
    count: number,
    open: () => Promise<Buffer>,
    othersBefore: number,
  ): Promise<HeldHandle> {
    await this.slots.acquire(ALL_HANDLES);
    try {
      const handle = await open();
      this.lowerTo(Math.ceil(othersBefore / 2));
      this.open++;
      this.slots.release(ALL_HANDLES - count);
      return this.held(handle, count);
    } catch (error) {
      this.slots.release(ALL_HANDLES);
      throw error;
    }
  }

  private held(handle: Buffer, count: number): HeldHandle {
    const { granted } = this;
    granted.total++;
    granted.now++;
    granted.most = Math.max(granted.most, granted.now);
    const release = (): void => {
      granted.now--;
      this.open--;
      this.slots.release(count);
    };
    return { handle, release };
  }
}
