import { EventEmitter } from 'node:events';
import { constants } from 'node:os';
import { Box, type DOMElement, render } from 'ink';
import { Component, createRef, type ReactNode } from 'react';
import { withTimeout } from '../base/async';
import { ignore } from '../base/errors';
import { printable } from '../base/text';
import { suspendJob } from '../system/console';
import { Deck, type DeckOptions } from './deck';
import type { KeyGuard } from './dialogs/key-guard';
import { HostsView } from './hosts/view';
import { compose } from './screen/canvas';
import { Screen } from './screen/screen';
import type { Tab } from './tabs';
import { DeckView } from './view';
import { DeckContext } from './widgets/context';
import { makeTheme } from './widgets/theme';

/** How long transfers get to bring their resume records up to date. */
const CLOSING_MILLISECONDS = 2000;

type Views = Partial<Record<Tab, () => ReactNode>>;

/** Ink would draw a failed render into the frame and carry on. It is a crash like any other. */
class Crashes extends Component<{ onCrash(error: unknown): void; children: ReactNode }> {
  override state = { crashed: false };

  static getDerivedStateFromError(): object {
    return { crashed: true };
  }

  override componentDidCatch(error: unknown): void {
    this.props.onCrash(error);
  }

  override render(): ReactNode {
    return this.state.crashed ? null : this.props.children;
  }
}

/** Draws after each change, however many come in one turn, and by the clock only while something moves. */
function startDrawing(deck: Deck, views: Views): () => void {
  const { screen, preferences, environment, keymap } = deck;
  const theme = makeTheme(preferences.theme, environment.variables);
  const root = createRef<DOMElement>();
  // Out of the flow, so that Ink's own frame has no rows and costs nothing.
  const tree = (): ReactNode => (
    <Box position="absolute" ref={root}>
      <Crashes onCrash={deck.finished.reject}>
        <DeckContext value={{ theme, keymap, terminal: screen.size }}>
          <DeckView {...deck.model}>{views[deck.tab]?.()}</DeckView>
        </DeckContext>
      </Crashes>
    </Box>
  );
  screen.frame = () => {
    const focus = deck.dialog ? undefined : deck.pane.focus?.();
    return {
      ...compose(root.current),
      cursor: focus?.cursor,
      modes: { mouse: preferences.mouse ? 'drag' : undefined, ...focus?.modes },
    };
  };
  // Ink gets streams that lead nowhere, since the screen alone may touch the terminal.
  const nowhere = Object.assign(new EventEmitter(), { columns: 1, rows: 1, write: () => true });
  const streams = {
    stdout: nowhere as unknown as NodeJS.WriteStream,
    stdin: nowhere as unknown as NodeJS.ReadStream,
  };
  let pending: NodeJS.Immediate | undefined;
  const stopWatching = deck.watch(() => {
    pending ??= setImmediate(draw);
  });
  const ink = render(tree(), {
    ...streams,
    debug: true,
    patchConsole: false,
    exitOnCtrlC: false,
    isScreenReaderEnabled: false,
  });

  let tick: NodeJS.Timeout | undefined;
  const reveal = (guard: KeyGuard | undefined): void => {
    screen.paint();
    if (screen.isActive) guard?.shownAfter(screen.received);
  };
  const draw = (): void => {
    pending = screen.hasInput ? setImmediate(draw) : undefined;
    if (pending) return;
    clearTimeout(tick);
    ink.rerender(tree());
    paint();
  };
  const paint = (): void => {
    // Whatever was typed while a new question was being laid out is read first, so that it counts as too early.
    const { dialog } = deck;
    if (dialog?.guard?.isHidden) setImmediate(() => deck.dialog === dialog && reveal(dialog.guard));
    else screen.paint();
    const waits = deck.allPanes.flatMap((pane) => pane.nextTick?.(pane === deck.pane) ?? []);
    if (waits.length > 0) tick = setTimeout(() => deck.changed(), Math.min(...waits));
  };
  paint();
  return () => {
    stopWatching();
    clearImmediate(pending);
    clearTimeout(tick);
    ink.unmount();
  };
}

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
    // With no handler the signal stops the whole job, npx included, until the shell continues it.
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
    await withTimeout(CLOSING_MILLISECONDS, deck.close(), () => new Error('late')).catch(ignore);
  };
  const stopHandling = handleSignals(deck, close);
  try {
    screen.onEvent = (event, serial) => deck.handle(event, serial);
    screen.enter();
    const views: Views = { hosts: () => <HostsView {...deck.hosts.model} /> };
    // An import of the bundle's own reads no input meanwhile, so no key comes before the panes.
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
