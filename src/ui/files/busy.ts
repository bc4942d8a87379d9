import { Canceller } from '../../base/async';
import { Sheet } from '../dialogs/sheet';
import type { FilesServices } from './services';

const QUIET_MILLISECONDS = 200;

/** Shows that something slow is under way, which Escape calls off. Unless it is for a dialog, it waits for its turn. */
export async function whileBusy<T>(
  deck: FilesServices,
  title: string,
  work: (signal: AbortSignal) => Promise<T>,
  { isOverDialog = false } = {},
): Promise<T> {
  const stop = new Canceller();
  const done = new Canceller();
  const show = async (): Promise<void> => {
    const sheet = new Sheet(title, ['Working…'], { choices: [] });
    await (isOverDialog ? deck.ask(sheet, done.signal) : deck.askIn('files', sheet, done.signal));
    stop.abort();
  };
  // A key that came meanwhile would answer the dialog behind it.
  const timer = setTimeout(show, isOverDialog ? 0 : QUIET_MILLISECONDS);
  return work(stop.signal).finally(() => {
    clearTimeout(timer);
    done.abort();
  });
}
