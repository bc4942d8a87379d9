import { constants } from 'node:os';
import { withTimeout } from '../base/async';
import { ignore } from '../base/errors';
import { printable } from '../base/text';
import { suspendJob } from '../system/console';
import { Deck, type DeckOptions } from './deck';
import { startDrawing, type Views } from './drawing';
import { HostsView } from './hosts/view';
import { Screen } from './screen/screen';

/** How long closing may take. Transfers need some of that to update their resume records. */
const CLOSING_MILLISECONDS = 2000;

function handleSignals(deck: Deck, close: () => Promise<void>): () => void {
  const { screen } = deck;
  const repaint = (): void => deck.onResize();
  const end = (signal: NodeJS.Signals): void => {
    // While an editor has the terminal, Ctrl-C is meant for the editor.
    if (screen.isActive || signal !== 'SIGINT')
      void close().then(() => process.exit(128 + constants.signals[signal]));
  };
  const suspend = (): void => {
    const wasActive = screen.isActive;
    screen.restore();
    // Remove our handler, so that the signal stops the whole job, including npx, until the shell continues
    // it.
    process.off('SIGTSTP', suspend);
    suspendJob();
    process.on('SIGTSTP', suspend);
    if (wasActive) screen.enter();
    repaint();
  };
  const crash = (error: unknown): void => deck.finished.reject(error);
  const handlers = {
    SIGINT: end,
    SIGTERM: end,
    SIGHUP: end,
    SIGQUIT: end,
    SIGTSTP: suspend,
    uncaughtException: crash,
  };
  for (const [event, handler] of Object.entries(handlers)) process.on(event, handler);
  process.stdout.on('resize', repaint);
  return () => {
    for (const [event, handler] of Object.entries(handlers)) process.off(event, handler);
    process.stdout.off('resize', repaint);
  };
}

/** Opens the deck, and resolves when the terminal is back as it was. */
export async function runDeck(options: DeckOptions): Promise<'quit' | 'demo'> {
  const screen = new Screen(process.stdin, process.stdout);
  const deck = new Deck(screen, options);
  let stopDrawing: () => void = ignore;
  const close = async (): Promise<void> => {
    screen.restore();
    stopDrawing();
    if (deck.exitNote) process.stderr.write(`${printable(deck.exitNote)}\n`);
    // `deck.close` itself never rejects, so this ignores only the timeout.
    await withTimeout(CLOSING_MILLISECONDS, deck.close(), () => new Error('late')).catch(ignore);
  };
  const stopHandling = handleSignals(deck, close);
  try {
    screen.onEvent = (event, serial) => deck.input.handle(event, serial);
    screen.enter();
    const views: Views = { hosts: () => <HostsView {...deck.hosts.model} /> };
    // Importing a chunk of the bundle never yields to input, so no key can arrive before the panes exist.
    const loading = import('./other-panes').then(({ addOtherPanes }) =>
      Object.assign(views, addOtherPanes(deck)),
    );
    if (options.shell) await loading;
    stopDrawing = startDrawing(deck, views);
    await loading;
    return await deck.finished.promise;
  } finally {
    await close();
    stopHandling();
  }
}
