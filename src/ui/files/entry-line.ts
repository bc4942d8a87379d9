// One row of a side. The wider the side, the more columns it has.
import { formatMode } from '../../base/file-mode';
import { formatDate, formatSize } from '../../base/format';
import { printable } from '../../base/text';
import { widthOf } from '../../base/width';
import { dim, fit, type Line, lineWidth, shorten, spread, styled } from '../widgets/line';
import type { Style } from '../widgets/theme';
import type { Item } from './listing';

/** The least width of a side for each. */
const WIDTHS = { shortDate: 34, date: 46, mode: 56, owner: 66, group: 76 };
const ACCOUNT_COLUMNS = 9;

/** In eight columns: the day for a recent time, and else the month and year. */
function shortDate(seconds: number): string {
  const date = formatDate(seconds);
  return date.includes(':') ? date.slice(0, 6).padEnd(8) : `${date.slice(0, 3)} ${date.slice(-4)}`;
}

export function factsOf({ entry, leadsTo, measured, owner = '', group = '' }: Item, width: number): Line {
  const { kind, size, mtime, mode } = entry;
  const account = (name: string, least: number): Line =>
    width >= least ? [' ', ...fit([dim(name)], ACCOUNT_COLUMNS - 1)] : [];
  const date =
    width >= WIDTHS.date ? `  ${formatDate(mtime)}` : width >= WIDTHS.shortDate ? ` ${shortDate(mtime)}` : '';
  return [
    dim(width >= WIDTHS.mode ? `  ${formatMode(mode)}` : ''),
    ...account(owner, WIDTHS.owner),
    ...account(group, WIDTHS.group),
    (leadsTo === 'nothing' ? 'broken' : kind === 'file' ? formatSize(size) : (measured ?? '')).padStart(8),
    dim(`${date} `),
  ];
}

function styleOf({ entry: { kind }, leadsTo }: Item): Style | undefined {
  if (leadsTo === 'nothing') return 'bad';
  return kind === 'folder' || kind === 'link' ? kind : undefined;
}

export function entryLine(item: Item, isMarked: boolean, width: number): Line {
  const { entry, leadsTo, pointsAt } = item;
  const suffix = `${entry.kind === 'link' ? '@' : ''}${(leadsTo ?? entry.kind) === 'folder' ? '/' : ''}`;
  const facts = factsOf(item, width);
  const room = width - 1 - lineWidth(facts);
  const name = shorten(printable(entry.name) + suffix, room);
  const left = room - widthOf(name) - 3;
  const target =
    pointsAt && left >= Math.min(8, pointsAt.length) ? ` → ${shorten(printable(pointsAt), left)}` : '';
  return spread(
    [styled('marked', isMarked ? '*' : ' '), styled(isMarked ? 'marked' : styleOf(item), name), dim(target)],
    facts,
    width,
  );
}
