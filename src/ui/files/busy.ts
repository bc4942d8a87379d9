import { Canceller } from '../../base/async';
import { Sheet } from '../dialogs/sheet';
import type { DeckServices } from '../pane';

/** Shows that something slow is under way, which Escape calls off. */
export async function whileBusy<T>(
  deck: DeckServices,
  title: string,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const [stop, done] = [new Canceller(), new Canceller()];
  const timer = setTimeout(
    () =>
      void deck
        .askIn('files', new Sheet(title, ['Working…'], { choices: [] }), done.signal)
        .then(() => stop.abort()),
    200,
  );
  return work(stop.signal).finally(() => {
    clearTimeout(timer);
    done.abort();
  });
}
