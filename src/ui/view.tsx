import { Box, Text } from 'ink';
import type { ReactNode } from 'react';
import { DialogView } from './dialogs/view';
import type { DeckModel } from './model';
import { isTooSmall, SMALLEST_WINDOW } from './screen/geometry';
import { Region } from './screen/regions';
import { TABS, type Tab } from './tabs';
import { useTerminal, useTheme } from './widgets/context';
import { lineWidth, type StyledText, styled } from './widgets/line';
import { Paragraph, RowView } from './widgets/text';

const MAX_ERROR_LINES = 6;

const labelOf = (tab: Tab): string =>
  ` ${TABS.indexOf(tab) + 1} ${tab.charAt(0).toUpperCase()}${tab.slice(1)} `;

/** If the badges do not fit, the earlier ones are dropped, since the later ones change more often. */
function badgeLine(badges: readonly StyledText[], width: number): StyledText {
  const joined = badges.flatMap((badge) => ['  ', ...badge]);
  return badges.length > 1 && lineWidth(joined) >= width ? badgeLine(badges.slice(1), width) : joined;
}

function Header({ tab, badges, onTab }: Pick<DeckModel, 'tab' | 'badges' | 'onTab'>): ReactNode {
  const { columns } = useTerminal();
  const isNarrow = columns < TABS.map(labelOf).join('').length;
  const shown = (each: Tab): string => (isNarrow && each !== tab ? labelOf(each).slice(0, 3) : labelOf(each));
  const room = columns - TABS.map(shown).join('').length;
  return (
    <Box height={1} flexShrink={0}>
      {TABS.map((each) => (
        <Region key={each} flexShrink={0} onClick={() => onTab(each)}>
          <Text
            inverse={each === tab}
            aria-label={each === tab ? `${labelOf(each).trim()}, shown` : labelOf(each).trim()}
          >
            {shown(each)}
          </Text>
        </Region>
      ))}
      <Box flexGrow={1} />
      <Box flexDirection="column" marginRight={1}>
        <RowView row={badgeLine(badges, room)} />
      </Box>
    </Box>
  );
}

function ErrorView({ text, earlier }: NonNullable<DeckModel['error']>): ReactNode {
  const { columns, rows } = useTerminal();
  const more = earlier > 0 ? ` (and ${earlier} before it: see "messages" in the palette)` : '';
  const mostRows = Math.min(MAX_ERROR_LINES, rows - 7);
  return (
    <Box flexShrink={0} maxHeight={mostRows} overflowY="hidden" alignItems="flex-start" paddingX={1}>
      <Box width={2} flexShrink={0}>
        <Text {...useTheme().looks.bad} aria-label="Error:">
          ✗
        </Text>
      </Box>
      <Box flexGrow={1} flexBasis={0} flexDirection="column">
        <Paragraph line={[styled('bad', (text + more).slice(0, mostRows * columns))]} />
      </Box>
    </Box>
  );
}

export function DeckView(props: DeckModel & { children: ReactNode }): ReactNode {
  const { error, footer, onFooterClick, dialog, children } = props;
  const { columns, rows } = useTerminal();
  if (isTooSmall({ columns, rows })) {
    return (
      <Box flexDirection="column" width={columns}>
        <Text wrap="truncate">The window is too small.</Text>
        <Text
          wrap="truncate"
          dimColor
        >{`sshdeck needs ${SMALLEST_WINDOW.columns}×${SMALLEST_WINDOW.rows}.`}</Text>
      </Box>
    );
  }
  return (
    <Box flexDirection="column" width={columns} height={rows}>
      <Header {...props} />
      <Box flexGrow={1} flexBasis={0} flexDirection="column" aria-hidden={dialog !== undefined}>
        {children}
      </Box>
      {error && <ErrorView {...error} />}
      <Region
        flexDirection="column"
        flexShrink={0}
        paddingX={1}
        onClick={({ x }) => onFooterClick(x - 1, columns - 2)}
      >
        <RowView row={footer(columns - 2)} />
      </Region>
      {dialog && <DialogView {...dialog} />}
    </Box>
  );
}
