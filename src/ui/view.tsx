import { Box } from 'ink';
import type { ReactNode } from 'react';
import type { Deck } from './deck';
import type { Dialog } from './dialogs/dialog';
import { footerHints } from './keys/footer';
import { bodyArea, errorLines, MIN_SIZE, placeDialog, tabLabel } from './layout';
import { TABS } from './pane';
import { clip, dim, hints, type Line, lineWidth, spread, styled } from './widgets/line';
import { indented, Lines, Panel } from './widgets/panel';

function header(deck: Deck, width: number): Line {
  const tabs = TABS.map((tab) => styled(tab === deck.tab ? 'selected' : undefined, tabLabel(tab)));
  const room = width - lineWidth(tabs);
  const badges = deck.allPanes.map((pane) => pane.badge?.() ?? []).filter((badge) => badge.length > 0);
  const joined = (): Line => badges.flatMap((badge) => ['  ', ...badge]);
  // The later ones change faster, so the earlier ones give way.
  while (badges.length > 1 && lineWidth(joined()) >= room) badges.shift();
  return spread(tabs, [...clip(joined(), room - 1), ' '], width);
}

function footer(deck: Deck, width: number): Line {
  const { dialog, messages, pane, keymap } = deck;
  if (dialog) return [];
  if (messages.note) return [styled('accent', messages.note)];
  return (
    pane.footer?.(width) ??
    footerHints(keymap, pane.scope, width, messages.error ? [[keymap.keyFor('deck', 'back'), 'dismiss']] : [])
  );
}

function DialogBox({ dialog, deck }: { dialog: Dialog<unknown>; deck: Deck }): ReactNode {
  const { x, y, width, height, lines } = placeDialog(dialog, deck.screen.size);
  return (
    <Box position="absolute" marginLeft={x} marginTop={y}>
      <Panel
        title={[styled('bold', dialog.title)]}
        status={hints(dialog.keys, '  ')}
        {...{ width, height }}
        lines={indented(lines)}
        isFocused
      />
    </Box>
  );
}

export function DeckView({ deck }: { deck: Deck }): ReactNode {
  const { size } = deck.screen;
  const { columns: width, rows: height } = size;
  if (width < MIN_SIZE.columns || height < MIN_SIZE.rows) {
    return (
      <Lines
        width={width}
        lines={[['The window is too small.'], [dim(`sshdeck needs ${MIN_SIZE.columns}×${MIN_SIZE.rows}.`)]]}
      />
    );
  }
  const body = bodyArea(size, deck.messages);
  return (
    <Box flexDirection="column" width={width} height={height}>
      <Lines width={width} lines={[header(deck, width)]} />
      <Box height={body.height} flexShrink={0}>
        {deck.pane.view(body)}
      </Box>
      <Lines width={width} lines={[...errorLines(size, deck.messages), [' ', ...footer(deck, width - 2)]]} />
      {deck.dialog && <DialogBox dialog={deck.dialog} deck={deck} />}
    </Box>
  );
}
