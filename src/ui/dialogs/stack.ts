import { deferred, onAbort } from '../../base/async';
import type { Observable } from '../../base/observable';
import type { Tab } from '../tabs';
import type { Dialog } from './dialog';

/**
 * The open dialogs, and those that `Deck.askIn` holds back until their tab is in front and not taking text.
 */
export class DialogStack {
  all: Dialog<unknown>[] = [];
  private readonly waiting = new Set<{ tab: Tab; isQuestion: boolean }>();

  constructor(private readonly deck: Pick<Observable, 'watch'> & { changed(): void }) {}

  get top(): Dialog<unknown> | undefined {
    return this.all.findLast(({ isOpen }) => isOpen);
  }

  open<T>(dialog: Dialog<T>, signal?: AbortSignal): Promise<T | undefined> {
    const { deck } = this;
    dialog.redraw = () => deck.changed();
    this.all.push(dialog);
    deck.changed();
    return dialog.result.finally(onAbort(signal, () => dialog.close())).finally(() => {
      this.all = this.all.filter((other) => other !== dialog);
      deck.changed();
    });
  }

  /**
   * Resolves at the first change of the deck after which `isFree` is true, or on abort. Callers must check
   * `isFree` again.
   */
  async wait(tab: Tab, dialog: Dialog<unknown>, isFree: () => boolean, signal?: AbortSignal): Promise<void> {
    const waiting = { tab, isQuestion: dialog.guard !== undefined };
    const free = deferred();
    this.waiting.add(waiting);
    this.deck.changed();
    const stopWatching = this.deck.watch(() => {
      if (isFree()) free.resolve();
    });
    const stopListening = onAbort(signal, () => free.resolve());
    await free.promise;
    stopWatching();
    stopListening();
    this.waiting.delete(waiting);
  }

  hasQuestionFor(tab: Tab): boolean {
    return [...this.waiting].some((each) => each.tab === tab && each.isQuestion);
  }
}
