import { Box, type BoxProps } from 'ink';
import { type ReactNode, useLayoutEffect } from 'react';
import { Painted } from '../screen/canvas';
import type { Size } from '../screen/geometry';
import { useDeckContext } from '../widgets/context';
import { clip, dim, type Line, lineWidth, rule, type Span, shorten, styled } from '../widgets/line';
import { Lines, Row } from '../widgets/lines';
import { EmptyState, Panel } from '../widgets/panel';
import type { ShellsModel, ShellTabModel, TileModel } from './model';
import type { SplitNode } from './splits';

function conditionOf({ state, isSilent, title }: TileModel): Span {
  if (state.kind === 'reconnecting') return styled('warn', `reconnecting; keys are ignored: ${state.why}`);
  if ('why' in state) return styled(state.kind === 'lost' ? 'bad' : 'warn', state.why);
  if (state.kind !== 'live') return dim('connecting…');
  return isSilent ? styled('warn', 'silent: the server is not answering') : dim(title);
}

function titleRow(tile: TileModel, tab: ShellTabModel, width: number): Line {
  const marks = [
    ...(tile.linesBack === undefined ? [] : [styled('warn', `scrollback, ${tile.linesBack} up`)]),
    ...(tab.isZoomed ? [styled('accent', `zoomed ${tab.hiddenMark}`.trim())] : []),
    ...(tile.isPersistent ? [dim('persistent')] : []),
    ...(tab.isBroadcasting ? [styled('alarm', ' TYPING TO ALL ')] : []),
  ];
  const right = marks.flatMap((mark, index) => (index > 0 ? [' ', mark] : [mark]));
  const room = width - 6 - lineWidth(right);
  const condition = conditionOf(tile);
  const after = lineWidth([condition]) > 0 ? ['  ', condition] : [];
  const name = shorten(tile.name, Math.max(Math.floor(room / 3), room - lineWidth(after)));
  const left = clip([styled(tile.isFocused ? 'title' : 'dim', name), ...after], room);
  return rule(left, right, width, tile.isFocused);
}

function Tile({ tile, tab }: { tile: TileModel; tab: ShellTabModel }): ReactNode {
  const { onHidden } = tile;
  useLayoutEffect(() => onHidden);
  return (
    <>
      <Row line={(width) => titleRow(tile, tab, width)} />
      <Painted flexGrow={1} paint={({ x }) => tile.paint(x)} onLayout={tile.onShown} />
    </>
  );
}

function Divider(): ReactNode {
  const lines = ({ height }: Size): Line[] =>
    Array.from({ length: height }, (_, row) => [dim(row === 0 ? '┬' : '│')]);
  return <Lines width={1} flexGrow={0} lines={lines} />;
}

function leastSize(node: SplitNode<unknown>): Size {
  if ('leaf' in node) return { width: 2, height: 2 };
  const [a, b] = [leastSize(node.children[0]), leastSize(node.children[1])];
  return node.sideBySide
    ? { width: a.width + 1 + b.width, height: Math.max(a.height, b.height) }
    : { width: Math.max(a.width, b.width), height: a.height + b.height };
}

function Split({
  node,
  share,
  tab,
}: {
  node: SplitNode<TileModel>;
  share: number;
  tab: ShellTabModel;
}): ReactNode {
  const { width, height } = leastSize(node);
  const box: BoxProps = { flexGrow: 100 * share, flexBasis: 0, minWidth: width, minHeight: height };
  if ('leaf' in node) {
    return (
      <Box {...box} flexDirection="column">
        <Tile key={node.leaf.id} tile={node.leaf} tab={tab} />
      </Box>
    );
  }
  return (
    <Box {...box} flexDirection={node.sideBySide ? 'row' : 'column'}>
      <Split node={node.children[0]} share={node.ratio} tab={tab} />
      {node.sideBySide && <Divider />}
      <Split node={node.children[1]} share={1 - node.ratio} tab={tab} />
    </Box>
  );
}

export function ShellsView({ tab }: ShellsModel): ReactNode {
  const { terminal, keymap } = useDeckContext();
  if (!tab) {
    return (
      <Panel title={[styled('bold', 'Shells')]} flexGrow={1} isFocused>
        <EmptyState
          text="No shell is open."
          keys={[
            ['enter', 'choose a host'],
            [keymap.keyFor('deck', 'hosts'), 'go to the hosts'],
          ]}
        />
      </Panel>
    );
  }
  // A window that has become too small for its splits shows the focused shell alone.
  const { width, height } = leastSize(tab.tree);
  const showsAll = !tab.isZoomed && width <= terminal.columns && height <= terminal.rows - 2;
  return <Split node={showsAll ? tab.tree : { leaf: tab.focused }} share={1} tab={tab} />;
}
