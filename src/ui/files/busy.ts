import { Canceller } from '../../base/async';
import { Sheet } from '../dialogs/sheet';
import type { FilesServices } from './services';

const QUIET_MILLISECONDS = 200;

/**
 * Shows a "Working…" dialog while slow work runs, and aborts the work on Escape. Unless `isOverDialog`, the
 * dialog appears only once the Files tab is in front and the user is not typing there.
 */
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
  // Over another dialog, show it at once. During a delay, a key press would answer the dialog underneath.
  const timer = setTimeout(show, isOverDialog ? 0 : QUIET_MILLISECONDS);
  return work(stop.signal).finally(() => {
    clearTimeout(timer);
    done.abort();
  });
}
