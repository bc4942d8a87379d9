import type { InputEvent } from '../screen/events';
import { LoneKey, TYPING_PAUSE_MILLISECONDS } from './lone-key';

/**
 * After `exit`, plain ssh returns to a local prompt, so people go on typing commands. This guard keeps those
 * letters from running the deck's actions. It stays on until a letter is pressed on its own, or another kind
 * of key comes after a pause.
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

  /** Returns true if the event is held back. `act` is then called later if no other key comes close to it. */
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
