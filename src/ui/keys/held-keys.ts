import type { InputEvent } from '../screen/events';

const MAX_HELD_KEYS = 1000;

interface Held {
  event: InputEvent;
  serial: number;
}

/**
 * Queues keys that are typed while a pane is still loading what they are meant for. They are dropped if the
 * loading fails.
 */
export class HeldKeys {
  private queue: Held[] | undefined;
  private replaying = false;

  constructor(private readonly replay: (event: InputEvent, serial: number) => void) {}

  get isHolding(): boolean {
    return this.queue !== undefined;
  }

  /** The wait is over, and new keys are queued only to stay in order behind those being replayed. */
  get isReplaying(): boolean {
    return this.isHolding && this.replaying;
  }

  holdUntil(arrival: Promise<boolean>): void {
    const queue: Held[] = [];
    this.queue = queue;
    this.replaying = false;
    void arrival.then((arrived) => {
      if (this.queue === queue) this.release(arrived ? queue : []);
    });
  }

  /**
   * Mouse events are dropped, since something else will be at their position by the time they are replayed.
   */
  add(event: InputEvent, serial: number): void {
    if (event.type !== 'mouse' && this.queue && this.queue.length < MAX_HELD_KEYS)
      this.queue.push({ event, serial });
  }

  drop(): void {
    this.queue = undefined;
  }

  /**
   * Replays one key per event-loop turn, so that what it starts can take effect before the next, as when
   * typed.
   */
  private release([next, ...rest]: Held[]): void {
    this.drop();
    if (next) this.replay(next.event, next.serial);
    if (this.queue) {
      this.queue.push(...rest);
    } else if (rest.length > 0) {
      this.queue = rest;
      this.replaying = true;
      setImmediate(() => {
        if (this.queue === rest) this.release(rest);
      });
    }
  }
}
