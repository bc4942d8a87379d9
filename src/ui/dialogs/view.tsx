import { Box } from 'ink';
import type { ReactNode } from 'react';
import type { DialogModel } from '../model';
import { useTerminal } from '../widgets/context';
import { hints, styled } from '../widgets/line';
import { ListItem } from '../widgets/list';
import { Panel } from '../widgets/panel';
import { Paragraph, Paragraphs, Rows } from '../widgets/text';

const MAX_REMARK_ROWS = 4;

function Body({ rows, first = 0, current, width }: DialogModel): ReactNode {
  if (current === undefined) return <Rows rows={rows} first={first} />;
  return rows.map((row, at) => (
    <ListItem key={first + at} row={row} width={width - 4} isCurrent={at === current} />
  ));
}

/** Draws a dialog a little above the middle of the screen. */
export function DialogView(dialog: DialogModel): ReactNode {
  const { title, keys, width, intro = [], head = [], foot = [], height, remark } = dialog;
  const terminal = useTerminal();
  return (
    <Box
      position="absolute"
      top={1}
      left={(terminal.columns - width) >> 1}
      height={terminal.rows - 1}
      flexDirection="column"
    >
      <Box flexGrow={2} />
      <Panel
        title={[styled('bold', title)]}
        status={hints(keys, '  ')}
        width={width}
        maxHeight={terminal.rows - 2}
        paddingX={1}
        // Any background colour makes Ink blank out what is behind the box. "default" is the terminal's own.
        backgroundColor="default"
        isFocused
        isDialog
      >
        {intro.length > 0 && (
          <Box flexDirection="column" justifyContent="flex-end" overflowY="hidden" marginBottom={1}>
            <Paragraphs lines={intro} />
          </Box>
        )}
        <Rows rows={head} />
        <Box flexDirection="column" flexShrink={0} height={height}>
          <Body {...dialog} />
        </Box>
        <Rows rows={foot} />
        {remark && (
          <Box
            flexDirection="column"
            flexShrink={0}
            marginTop={dialog.rows.length > 0 ? 1 : 0}
            maxHeight={MAX_REMARK_ROWS}
            overflowY="hidden"
          >
            <Paragraph line={remark} />
          </Box>
        )}
      </Panel>
      <Box flexGrow={3} minHeight={1} />
    </Box>
  );
}
