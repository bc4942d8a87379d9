// Ink renders the deck to text, and `Screen` writes that to the terminal.
import { PassThrough, Writable } from 'node:stream';
import chalk from 'chalk';
import { measureElement, render } from 'ink';
import { Component, type ReactNode, useSyncExternalStore } from 'react';
import type { Deck } from './deck';
import type { KeyGuard } from './dialogs/key-guard';
import { layer, linearFrame, type PlacedRegion } from './screen/layers';
import { type Regions, RegionsContext } from './screen/regions';
import type { Frame } from './screen/screen';
import type { Tab } from './tabs';
import { DeckView } from './view';
import { KeymapContext, TerminalContext, ThemeContext } from './widgets/context';
import { plainText } from './widgets/line';
import { makeTheme, toAscii } from './widgets/theme';
import { paragraph } from './widgets/wrapping';

const MAX_LAYOUT_PASSES = 3;

export type Views = Partial<Record<Tab, () => ReactNode>>;

/** An error boundary that crashes the deck. Ink's own would draw the error into the frame and carry on. */
class CrashBoundary extends Component<{ onCrash(error: unknown): void; children: ReactNode }> {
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

/**
 * A root component that re-renders on `update`. Ink's own `rerender` replaces a context that every Box and
 * Text reads, so no unchanged row could be skipped. An update from inside the tree leaves that context alone.
 * React renders it in a microtask, which has run by the time `update` resolves.
 */
function updatable(tree: () => ReactNode): { Root: () => ReactNode; update(): Promise<void> } {
  let version = 0;
  let listener: (() => void) | undefined;
  const subscribe = (onChange: () => void): (() => void) => {
    listener = onChange;
    return () => {
      listener = undefined;
    };
  };
  return {
    Root() {
      useSyncExternalStore(subscribe, () => version);
      return tree();
    },
    async update() {
      version++;
      listener?.();
    },
  };
}

/**
 * Redraws once for all the changes of an event-loop turn, and on a timer only while something is animated.
 * Returns a function that stops drawing.
 */
export function startDrawing(deck: Deck, views: Views): () => void {
  const { screen, preferences, environment, keymap } = deck;
  const theme = makeTheme(preferences.theme, environment.variables);
  const isScreenReaderEnabled = environment.variables.INK_SCREEN_READER === 'true';
  const regions: Regions = { roles: new Map(), isStale: false };
  let output = '';
  let drawn: { rows: string[]; regions: PlacedRegion[] } | undefined;
  // Force chalk's colours on, and leave the choice to the theme. chalk would go by variables such as CI.
  chalk.level = 3;

  const tree = (): ReactNode => (
    <CrashBoundary onCrash={deck.finished.reject}>
      <RegionsContext value={regions}>
        <ThemeContext value={theme}>
          <KeymapContext value={keymap}>
            <TerminalContext value={screen.size}>
              <DeckView {...deck.model}>{views[deck.tab]?.()}</DeckView>
            </TerminalContext>
          </KeymapContext>
        </ThemeContext>
      </RegionsContext>
    </CrashBoundary>
  );

  screen.frame = (): Frame => {
    const { columns, rows: height } = screen.size;
    drawn ??= {
      rows: (theme.isAscii ? toAscii(output) : output).split('\n'),
      regions: [...regions.roles].map(([element, role]) => ({ ...role, area: measureElement(element) })),
    };
    const spoken = isScreenReaderEnabled
      ? linearFrame(drawn.rows, height, (line) => paragraph(line, columns).map(plainText))
      : undefined;
    const { rows, targets, cursor } = layer(spoken?.rows ?? drawn.rows, drawn.regions);
    const focus = deck.dialog ? undefined : deck.pane.focus?.();
    return {
      rows,
      targets: spoken ? [] : targets,
      cursor: (spoken ? undefined : cursor) ?? focus?.cursor ?? spoken?.cursor,
      modes: { mouse: preferences.mouse ? 'drag' : undefined, ...focus?.modes },
    };
  };

  // Ink writes to this stream, since only `Screen` may touch the terminal. With `debug`, Ink writes each
  // frame whole and immediately.
  const frames = new Writable({
    decodeStrings: false,
    write(frame: string, _encoding, done) {
      output = frame;
      drawn = undefined;
      done();
    },
  });
  Object.defineProperties(frames, {
    columns: { get: () => screen.size.columns },
    rows: { get: () => screen.size.rows },
  });
  let pending: NodeJS.Immediate | undefined;
  const stopWatching = deck.watch(() => {
    pending ??= setImmediate(draw);
  });
  const { Root, update } = updatable(tree);
  const ink = render(<Root />, {
    stdout: frames,
    stdin: new PassThrough(),
    debug: true,
    patchConsole: false,
    exitOnCtrlC: false,
    isScreenReaderEnabled,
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
    update().then(paint).catch(deck.finished.reject);
  };
  const paint = async (): Promise<void> => {
    for (let pass = 0; regions.isStale && pass < MAX_LAYOUT_PASSES; pass++) {
      regions.isStale = false;
      await update();
    }
    // Before showing a new question, read the keys that were typed during its layout, so that they count as
    // typed too early.
    const { dialog } = deck;
    if (dialog?.guard?.isHidden) {
      setImmediate(() => {
        if (deck.dialog === dialog) reveal(dialog.guard);
      });
    } else {
      screen.paint();
    }
    const waits = deck.allPanes.flatMap((pane) => pane.nextTick?.(pane === deck.pane) ?? []);
    if (waits.length > 0) tick = setTimeout(() => deck.changed(), Math.min(...waits));
  };
  paint().catch(deck.finished.reject);
  return () => {
    stopWatching();
    clearImmediate(pending);
    clearTimeout(tick);
    ink.unmount();
  };
}
