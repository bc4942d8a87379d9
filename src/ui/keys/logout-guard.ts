import type { InputEvent } from '../screen/events';
import { LoneKey, TYPING_PAUSE_MILLISECONDS } from './lone-key';

/**
 * After `exit`, ssh would be back at a local prompt, so people go on typing commands. Their letters must not be taken
 * for the deck's keys. This lasts until a letter is pressed by itself, or something else starts a run of keys.
 */
export class LogoutGuard {
  private loneKey: LoneKey | undefined;
  private typingUntil = 0;

  get isOn(): boolean {
    return this.loneKey !== undefined;
  }

  start(): void {
    this.loneKey = new LoneKey();
    this.typingUntil = 0;
  }

  /** True if the event is held back. `act` is then run if it turns out to be alone. */
  holds(event: InputEvent, isHarmless: boolean, act: () => void): boolean {
    const now = performance.now();
    const isLetter = event.type === 'key' && /^[a-z]$/i.test(event.name) && !isHarmless;
    if (!isLetter && now >= this.typingUntil) this.loneKey = undefined;
    this.typingUntil = now + TYPING_PAUSE_MILLISECONDS;
    this.loneKey?.pressed(() => {
      this.loneKey = undefined;
      act();
    });
    return this.isOn;
  }
}
