import type { InputEvent } from '../screen/events';

const MAX_HELD_KEYS = 1000;

interface Held {
  event: InputEvent;
  serial: number;
}

/** Keys that wait for a pane to show what they were meant for. They are dropped if it never does. */
export class HeldKeys {
  private queue: Held[] | undefined;
  private replaying = false;

  constructor(private readonly replay: (event: InputEvent, serial: number) => void) {}

  get isHolding(): boolean {
    return this.queue !== undefined;
  }

  /** The wait is over, and new keys only have to keep their place behind the held ones. */
  get isReplaying(): boolean {
    return this.isHolding && this.replaying;
  }

  holdUntil(arrival: Promise<boolean>): void {
    const queue: Held[] = [];
    this.queue = queue;
    this.replaying = false;
    void arrival.then((arrived) => this.queue === queue && this.release(arrived ? queue : []));
  }

  /** A click is about a place on the screen, where something else will be by then, so it is dropped. */
  add(event: InputEvent, serial: number): void {
    if (event.type !== 'mouse' && this.queue && this.queue.length < MAX_HELD_KEYS)
      this.queue.push({ event, serial });
  }

  drop(): void {
    this.queue = undefined;
  }

  /** Each key gets a turn for what it sets going, as it would have had when it was typed. */
  private release([next, ...rest]: Held[]): void {
    this.drop();
    if (next) this.replay(next.event, next.serial);
    if (this.queue) {
      this.queue.push(...rest);
    } else if (rest.length > 0) {
      this.queue = rest;
      this.replaying = true;
      setImmediate(() => this.queue === rest && this.release(rest));
    }
  }
}
