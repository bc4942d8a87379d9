// Converts the emulator's cells to escape sequences. Only characters and attributes leave the emulator, so
// none of a remote program's own sequences reaches the real terminal.

import type { Decoration, IBufferCell, IBufferLine, Terminal } from '@xterm/headless';
import type { Gap } from '../screen/layers';

/**
 * The hyperlinks that are passed on: no character that could end the sequence, and no scheme that would open
 * a local file or program.
 */
const SAFE_LINK = /^(?:https?:\/\/|ftp:\/\/|mailto:)[!-~]{1,2000}$/i;
const NO_LINK = '\x1b]8;;\x1b\\';

function linkSequence({ link }: Decoration): string {
  const uri =
    link?.uri.replace(/[^\0-\x9f]+/g, (text) => Buffer.from(text).toString('hex').replace(/../g, '%$&')) ??
    '';
  return SAFE_LINK.test(uri) ? `\x1b]8;id=${link?.id};${uri}\x1b\\` : NO_LINK;
}

function underline({ underlineStyle: style, underlineColour }: Decoration): string {
  if (style === 0) return '';
  const { isRgb, value = 0 } = underlineColour ?? {};
  const hue = isRgb ? `;58:2::${value >> 16}:${(value >> 8) & 255}:${value & 255}` : `;58:5:${value}`;
  return `${style === 1 ? ';4' : `;4:${style}`}${underlineColour ? hue : ''}`;
}

function colour(base: number, isRgb: boolean, value: number): string {
  if (isRgb) return `;${base + 8};2;${value >> 16};${(value >> 8) & 255};${value & 255}`;
  if (value < 8) return `;${base + value}`;
  return value < 16 ? `;${base + 52 + value}` : `;${base + 8};5;${value}`;
}

function attributes(cell: IBufferCell, decoration: Decoration | undefined, highlighted: boolean): string {
  if (cell.isAttributeDefault()) return highlighted ? ';7' : '';
  let codes = '';
  if (cell.isBold()) codes += ';1';
  if (cell.isDim()) codes += ';2';
  if (cell.isItalic()) codes += ';3';
  if (decoration) codes += underline(decoration);
  if (cell.isBlink()) codes += ';5';
  if (Boolean(cell.isInverse()) !== highlighted) codes += ';7';
  if (cell.isInvisible()) codes += ';8';
  if (cell.isStrikethrough()) codes += ';9';
  if (cell.isOverline()) codes += ';53';
  if (!cell.isFgDefault()) codes += colour(30, cell.isFgRGB(), cell.getFgColor());
  if (!cell.isBgDefault()) codes += colour(40, cell.isBgRGB(), cell.getBgColor());
  return codes;
}

export interface CellRun {
  terminal: Terminal;
  /** The screen column of the line's column 0. */
  origin: number;
  isHighlighted?(column: number): boolean;
  /** These columns are behind a dialog. */
  gap?: Gap;
}

export function paintLine(
  line: IBufferLine | undefined,
  cell: IBufferCell,
  { terminal, origin, isHighlighted, gap }: CellRun,
): string {
  const columns = terminal.cols;
  let link = NO_LINK;
  let text = '';
  let current = '';
  let blanks = 0;
  for (let x = 0; x < columns; x++) {
    if (!line?.getCell(x, cell)) break;
    const width = cell.getWidth();
    if (gap && x + Math.max(1, width) > gap.from && x < gap.to) {
      text += `${' '.repeat(blanks)}\x1b[${origin + gap.to + 1}G`;
      blanks = 0;
      x = gap.to - 1;
      continue;
    }
    // Half of a wide character cannot be drawn.
    const characters = width === 0 || x + width > columns ? '' : cell.getChars();
    // Checking for an underline finds the hyperlinks too, since xterm counts a link as underlined.
    const decoration = cell.isUnderline() ? terminal.decorationOf(cell) : undefined;
    const wanted = attributes(cell, decoration, isHighlighted?.(x) ?? false);
    const wantedLink = decoration ? linkSequence(decoration) : NO_LINK;
    if (wanted !== current || wantedLink !== link) {
      text += `${' '.repeat(blanks)}\x1b[0${wanted}m${wantedLink === link ? '' : wantedLink}`;
      current = wanted;
      link = wantedLink;
      blanks = 0;
    }
    if (characters === '' || characters === ' ') {
      blanks++;
      continue;
    }
    text += blanks > 0 ? ' '.repeat(blanks) + characters : characters;
    blanks = 0;
    x += width - 1;
    // Terminals disagree on the width of emoji, so after one the cursor is moved to its column explicitly.
    if (width > 1 || characters.length > 1) text += `\x1b[${origin + x + 2}G`;
  }
  if (link !== NO_LINK) text += NO_LINK;
  // Ink's row is blank here, so plain blanks at its end need not be sent.
  return current === '' ? text : `${text}${' '.repeat(blanks)}\x1b[0m`;
}
