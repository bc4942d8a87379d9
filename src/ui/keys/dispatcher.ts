import type { Dialog } from '../dialogs/dialog';
import type { DeckServices, Pane } from '../pane';
import type { InputEvent, MouseEvent } from '../screen/events';
import { isTooSmall } from '../screen/geometry';
import { MAX_PASTE_BYTES } from '../screen/input';
import { HeldKeys } from './held-keys';
import type { ResolvedBinding } from './keymap';
import { LogoutGuard } from './logout-guard';

const ROWS_PER_WHEEL_STEP = 3;

interface InputTarget
  extends Pick<DeckServices, 'screen' | 'keymap' | 'messages' | 'tab' | 'changed' | 'attempt'> {
  readonly pane: Pane;
  readonly dialog: Dialog<unknown> | undefined;
  run(bound: Pick<ResolvedBinding, 'scope' | 'action'> | undefined): void;
}

const isEscape = (event: InputEvent): boolean =>
  event.type === 'key' && (event.name === 'esc' || event.name === 'ctrl+c');

/** Sends each key, click and paste to the open dialog, or else to the current pane and its key bindings. */
export class InputDispatcher {
  /** When the latest key was pressed, if it went to a shell. A dialog that opens just then ignores typing. */
  lastShellKeyAt = Number.NEGATIVE_INFINITY;
  private readonly held = new HeldKeys((event, serial) => this.handle(event, serial));
  private readonly logoutGuard = new LogoutGuard();

  constructor(private readonly deck: InputTarget) {}

  /**
   * Call this when a shell has just ended, so that further typing does not run actions on the list of hosts.
   */
  guardAfterLogout(): void {
    this.logoutGuard.start();
  }

  /** Returns false if the deck needs no redraw, as when a key only passed through to a shell. */
  handle(event: InputEvent, serial: number): boolean {
    const { dialog, pane, messages, keymap } = this.deck;
    if (event.type === 'report' && !dialog) pane.capture?.(event);
    if (event.type === 'report' || this.isDroppedAsUnseen(event)) return false;
    const isHeld = this.hold(event, serial);
    if (isHeld) return false;
    messages.dropNote();
    if (event.type === 'overflow') {
      messages.report(`paste: it is larger than ${MAX_PASTE_BYTES / 2 ** 20} MiB, so none of it was taken`);
    } else if (dialog && isEscape(event)) {
      const wentBack = dialog.back();
      if (!wentBack) dialog.close();
    } else if (dialog) {
      if (dialog.guard?.admits(event, serial) ?? true) dialog.handle(event);
    } else if (this.logoutGuard.isOn && this.isTypedAfterLogout(event)) {
      messages.say('The shell has ended. These are your hosts, and keys work here one at a time.');
    } else {
      const captured = pane.capture?.(event);
      if (event.type === 'key')
        this.lastShellKeyAt = captured === 'passed' ? performance.now() : Number.NEGATIVE_INFINITY;
      if (captured === 'passed') return false;
      if (!captured && event.type === 'mouse') this.onMouse(event);
      if (!captured && event.type === 'key') this.deck.run(keymap.find(pane.scope, event.name));
    }
    this.deck.changed();
    return true;
  }

  /**
   * Whether to drop an event because the window is too small to show anything. No key may then answer a
   * question or change a file unseen.
   */
  private isDroppedAsUnseen(event: InputEvent): boolean {
    const { screen, tab, dialog, keymap, pane } = this.deck;
    if (!isTooSmall(screen.size) || (tab === 'shells' && !dialog)) return false;
    const action = event.type === 'key' ? keymap.find(pane.scope, event.name)?.action : undefined;
    return action !== 'back' && action !== 'quit';
  }

  private isTypedAfterLogout(event: InputEvent): boolean {
    const bound = event.type === 'key' ? this.deck.keymap.find('hosts', event.name) : undefined;
    const isHarmless = bound?.action === 'quit' || bound?.scope === 'list';
    return this.logoutGuard.holds(event, isHarmless, () => {
      this.deck.messages.dropNote();
      if (this.deck.tab === 'hosts' && !this.deck.dialog) this.deck.run(bound);
    });
  }

  /**
   * Queues an event while the pane is waiting for something, and returns whether it did. Escape and Ctrl-C
   * are never queued, since they cancel the wait.
   */
  private hold(event: InputEvent, serial: number): boolean {
    const { held } = this;
    const { pane, dialog } = this.deck;
    if (!held.isReplaying) {
      // Keys typed while a form is submitting are meant for the pane behind it. Queue them until the form
      // closes, so that the pane gets either all of them or none.
      const working = pane.waitsFor && dialog?.working;
      if (dialog && !working) return false;
      if (isEscape(event)) held.drop();
      const arrival = held.isHolding ? undefined : (working ?? pane.waitsFor?.(event));
      if (arrival) held.holdUntil(arrival);
    }
    held.add(event, serial);
    return held.isHolding;
  }

  private onMouse(event: MouseEvent): void {
    const { deck } = this;
    if (event.action === 'press') deck.attempt(() => deck.screen.click(event));
    else if (event.action === 'up' || event.action === 'down')
      for (let row = 0; row < ROWS_PER_WHEEL_STEP; row++) deck.run({ scope: 'list', action: event.action });
  }
}
