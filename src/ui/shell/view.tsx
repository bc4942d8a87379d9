import { Box, type BoxProps } from 'ink';
import { type ReactNode, useLayoutEffect } from 'react';
import type { Size } from '../screen/geometry';
import { Region, Sized } from '../screen/regions';
import { useKeymap } from '../widgets/context';
import { clamp } from '../widgets/cursor';
import { dim, lineWidth, type Row, type Span, shorten, styled } from '../widgets/line';
import { BorderLabels, EmptyState, Panel, useBorder } from '../widgets/panel';
import type { ShellsModel, ShellTabModel, TileModel } from './model';
import type { SplitNode } from './splits';

const DIVIDER: BoxProps = {
  borderStyle: {
    topLeft: '┬',
    left: '│',
    top: '',
    topRight: '',
    right: '',
    bottomRight: '',
    bottom: '',
    bottomLeft: '',
  },
  borderRight: false,
  borderBottom: false,
  borderDimColor: true,
};

function conditionOf({ state, isSilent, title }: TileModel): Span {
  if (state.kind === 'reconnecting') return styled('warn', `reconnecting; keys are ignored: ${state.why}`);
  if ('why' in state) return styled(state.kind === 'lost' ? 'bad' : 'warn', state.why);
  if (state.kind !== 'live') return dim('connecting…');
  return isSilent ? styled('warn', 'silent: the server is not answering') : dim(title);
}

function labelsOf(tile: TileModel, tab: ShellTabModel, width: number): { left: Row; right: Row } {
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
  const name = shorten(tile.name, Math.max(8, Math.floor(room / 3), room - lineWidth(after)));
  return { left: [styled(tile.isFocused ? 'title' : 'dim', name), ...after], right };
}

function Tile({ tile, tab, size }: { tile: TileModel; tab: ShellTabModel; size: Size }): ReactNode {
  const { onHidden } = tile;
  useLayoutEffect(() => onHidden);
  return (
    <Box
      {...size}
      {...useBorder(tile.isFocused)}
      borderLeft={false}
      borderRight={false}
      borderBottom={false}
      flexDirection="column"
      flexShrink={0}
    >
      <Box marginX={1}>
        <BorderLabels edge="top" {...labelsOf(tile, tab, size.width)} />
      </Box>
      <Region flexGrow={1} paint={({ x }, gapAt) => tile.paint(x, gapAt)} onLayout={tile.onShown} />
    </Box>
  );
}

function leastSize(node: SplitNode<unknown>): Size {
  if ('leaf' in node) return { width: 2, height: 2 };
  const a = leastSize(node.children[0]);
  const b = leastSize(node.children[1]);
  return node.sideBySide
    ? { width: a.width + 1 + b.width, height: Math.max(a.height, b.height) }
    : { width: Math.max(a.width, b.width), height: a.height + b.height };
}

/**
 * Computes sizes in whole cells instead of leaving them to flexbox, whose rounding can leave a gap between
 * two boxes.
 */
function Split({
  node,
  size,
  tab,
}: {
  node: SplitNode<TileModel>;
  size: Size;
  tab: ShellTabModel;
}): ReactNode {
  if ('leaf' in node) return <Tile key={node.leaf.id} tile={node.leaf} tab={tab} size={size} />;
  const [first, second] = node.children;
  const length = node.sideBySide ? 'width' : 'height';
  const room = size[length] - (node.sideBySide ? 1 : 0);
  const share = clamp(
    Math.round(room * node.ratio),
    leastSize(first)[length],
    room - leastSize(second)[length],
  );
  return (
    <Box {...size} flexShrink={0} flexDirection={node.sideBySide ? 'row' : 'column'}>
      <Split node={first} size={{ ...size, [length]: share }} tab={tab} />
      {node.sideBySide && <Box {...DIVIDER} width={1} flexShrink={0} />}
      <Split node={second} size={{ ...size, [length]: room - share }} tab={tab} />
    </Box>
  );
}

export function ShellsView({ tab }: ShellsModel): ReactNode {
  const keymap = useKeymap();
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
  const least = leastSize(tab.tree);
  return (
    <Sized>
      {({ width, height }) => {
        // A window that has become too small for its splits shows the focused shell alone.
        const showsAll = !tab.isZoomed && least.width <= width && least.height <= height;
        return (
          <Split node={showsAll ? tab.tree : { leaf: tab.focused }} size={{ width, height }} tab={tab} />
        );
      }}
    </Sized>
  );
}
