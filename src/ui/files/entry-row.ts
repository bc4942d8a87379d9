// One row of a side's listing. The name gets its space first, and the details beside it take what is left.
import { formatMode } from '../../base/file-mode';
import { formatDate, formatSize } from '../../base/format';
import { printable } from '../../base/text';
import { widthOf } from '../../base/width';
import { column, dim, filling, plainText, type Row, shorten, styled } from '../widgets/line';
import { styleOfEntry } from './kinds';
import type { ListedEntry } from './listing';
import { shortenAmong } from './names';
import { colouredLine } from './viewer/colours';

/** The columns needed for each level of detail. Each level includes those before it. */
const DETAIL_COLUMNS = { size: 9, shortDate: 18, date: 23, mode: 35, owner: 44, group: 53 };
const ACCOUNT_COLUMNS = 8;
const MIN_NAME_COLUMNS = 16;
const SAMPLED_NAMES = 500;

export interface ColumnLayout {
  nameColumns: number;
  factColumns: number;
}

export function nameOfItem({ entry, leadsTo }: ListedEntry): string {
  return `${printable(entry.name)}${entry.kind === 'link' ? '@' : ''}${(leadsTo ?? entry.kind) === 'folder' ? '/' : ''}`;
}

const wantedWidths = new WeakMap<readonly ListedEntry[], number>();

/** The width that fits 80% of the names, so that one long name does not push the details out of every row. */
function wantedWidth(items: readonly ListedEntry[]): number {
  const known = wantedWidths.get(items);
  if (known !== undefined) return known;
  const step = Math.ceil(items.length / SAMPLED_NAMES);
  const widths: number[] = [];
  for (let index = 0; index < items.length; index += step)
    widths.push(widthOf(nameOfItem(items[index] as ListedEntry)));
  const wanted = widths.sort((a, b) => a - b)[Math.floor(widths.length * 0.8)] ?? 0;
  wantedWidths.set(items, wanted);
  return wanted;
}

export function layoutFor(items: readonly ListedEntry[], width: number, showsLines: boolean): ColumnLayout {
  const wanted = Math.max(MIN_NAME_COLUMNS, wantedWidth(items));
  if (showsLines) return { nameColumns: Math.min(wanted, width >> 1), factColumns: 0 };
  const factColumns =
    Object.values(DETAIL_COLUMNS).findLast((columns) => 1 + wanted + columns <= width) ?? DETAIL_COLUMNS.size;
  return { nameColumns: width - 1 - factColumns, factColumns };
}

/** A date in eight columns: month and day if it is recent, and otherwise month and year. */
function shortDate(seconds: number): string {
  const date = formatDate(seconds);
  return date.includes(':') ? date.slice(0, 6).padEnd(8) : `${date.slice(0, 3)} ${date.slice(-4)}`;
}

function factsOf({ entry, leadsTo, measured, owner = '', group = '' }: ListedEntry, columns: number): Row {
  const { kind, size, mtime, mode } = entry;
  const has = (detail: keyof typeof DETAIL_COLUMNS): boolean => columns >= DETAIL_COLUMNS[detail];
  const account = (name: string): string => {
    const text = shorten(name, ACCOUNT_COLUMNS);
    return ` ${text}${' '.repeat(ACCOUNT_COLUMNS - widthOf(text))}`;
  };
  let date = '';
  if (has('date')) date = `  ${formatDate(mtime)}`;
  else if (has('shortDate')) date = ` ${shortDate(mtime)}`;
  const sizeText = kind === 'file' ? formatSize(size) : (measured ?? '');
  return [
    dim(
      `${has('mode') ? `  ${formatMode(mode)}` : ''}${has('owner') ? account(owner) : ''}${has('group') ? account(group) : ''}`,
    ),
    (leadsTo === 'nothing' ? 'broken' : sizeText).padStart(8),
    dim(date),
    ' ',
  ];
}

export function entryRow(
  items: readonly ListedEntry[],
  index: number,
  isMarked: boolean,
  layout: ColumnLayout,
): Row {
  const item = items[index] as ListedEntry;
  const { entry, leadsTo, pointsAt, foundLine } = item;
  const { nameColumns, factColumns } = layout;
  const neighbours = [items[index - 1], items[index + 1]].flatMap((other) =>
    other ? nameOfItem(other) : [],
  );
  const text = shortenAmong(nameOfItem(item), neighbours, nameColumns);
  const unmarkedStyle = leadsTo === 'nothing' ? 'bad' : styleOfEntry(entry);
  const style = isMarked ? 'marked' : unmarkedStyle;
  const mark = styled('marked', isMarked ? '*' : ' ');
  if (factColumns === 0)
    return [
      mark,
      column([styled(style, text)], nameColumns),
      ' ',
      filling([dim(plainText(colouredLine(foundLine ?? Buffer.alloc(0))).trim())]),
    ];
  const left = nameColumns - widthOf(text) - 3;
  const target =
    pointsAt && left >= Math.min(8, pointsAt.length) ? ` → ${shorten(printable(pointsAt), left)}` : '';
  return [mark, filling([styled(style, text), dim(target)]), ...factsOf(item, factColumns)];
}
