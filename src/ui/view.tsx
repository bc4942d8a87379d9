import { Box } from 'ink';
import type { ReactNode } from 'react';
import type { DeckModel, DialogModel } from './model';
import { TABS, type Tab } from './tabs';
import { useDeckContext } from './widgets/context';
import { clip, dim, hints, indented, type Line, lineWidth, spread, styled, wrap } from './widgets/line';
import { Lines, Row } from './widgets/lines';
import { Panel } from './widgets/panel';

const MIN_COLUMNS = 40;
const MIN_ROWS = 10;
const MAX_ERROR_LINES = 6;

function TabLabel({ tab, isCurrent, onClick }: { tab: Tab; isCurrent: boolean; onClick(): void }): ReactNode {
  const label = ` ${TABS.indexOf(tab) + 1} ${tab.charAt(0).toUpperCase()}${tab.slice(1)} `;
  return (
    <Lines
      width={label.length}
      lines={[[styled(isCurrent ? 'selected' : undefined, label)]]}
      onClick={onClick}
    />
  );
}

/** The later badges change faster, so the earlier ones give way. */
function badgeLine(badges: readonly Line[], width: number): Line {
  const joined = badges.flatMap((badge) => ['  ', ...badge]);
  if (badges.length > 1 && lineWidth(joined) >= width) return badgeLine(badges.slice(1), width);
  return spread([], [...clip(joined, width - 1), ' '], width);
}

function Header({ tab, badges, onTab }: Pick<DeckModel, 'tab' | 'badges' | 'onTab'>): ReactNode {
  return (
    <Box flexShrink={0}>
      {TABS.map((each) => (
        <TabLabel key={each} tab={each} isCurrent={each === tab} onClick={() => onTab(each)} />
      ))}
      <Row flexGrow={1} line={(width) => badgeLine(badges, width)} />
    </Box>
  );
}

function ErrorLines({ text, earlier }: NonNullable<DeckModel['error']>): ReactNode {
  const { columns, rows } = useDeckContext().terminal;
  const more = earlier > 0 ? ` (and ${earlier} before it: see "messages" in the palette)` : '';
  const lines = wrap(text + more, columns - 4).slice(0, Math.min(MAX_ERROR_LINES, rows - 7));
  return (
    <Lines
      lines={lines.map((line, index) => [
        index === 0 ? styled('bad', ' ✗ ') : dim('   '),
        styled('bad', line),
      ])}
    />
  );
}

/** A little above the middle. */
function DialogBox({ title, keys, width, lines }: DialogModel): ReactNode {
  return (
    <Box position="absolute" width="100%" height="100%" flexDirection="column" alignItems="center">
      <Box flexGrow={2} minHeight={1} />
      <Panel title={[styled('bold', title)]} status={hints(keys, '  ')} width={width} isFocused>
        <Lines lines={indented(lines)} />
      </Panel>
      <Box flexGrow={3} />
    </Box>
  );
}

export function DeckView({
  error,
  footer,
  onFooterClick,
  dialog,
  children,
  ...header
}: DeckModel & { children: ReactNode }): ReactNode {
  const { columns, rows } = useDeckContext().terminal;
  if (columns < MIN_COLUMNS || rows < MIN_ROWS)
    return (
      <Lines
        width={columns}
        lines={[['The window is too small.'], [dim(`sshdeck needs ${MIN_COLUMNS}×${MIN_ROWS}.`)]]}
      />
    );
  return (
    <Box flexDirection="column" width={columns} height={rows}>
      <Header {...header} />
      <Box flexGrow={1} flexBasis={0} flexDirection="column">
        {children}
      </Box>
      {error && <ErrorLines {...error} />}
      <Row
        line={(width) => [' ', ...footer(width - 2)]}
        onClick={({ x }) => onFooterClick(x - 1, columns - 2)}
      />
      {dialog && <DialogBox {...dialog} />}
    </Box>
  );
}
