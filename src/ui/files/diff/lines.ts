// A unified diff of two files' contents, in colour.
import { diffWordsWithSpace, structuredPatch } from 'diff';
import { plural } from '../../../base/format';
import { printableLines } from '../../../base/text';
import { decodeText } from '../../../storage/text-file';
import { dim, type StyledText, styled } from '../../widgets/line';

/** The diff's time limit, since it blocks the keyboard. */
const MAX_MILLISECONDS = 500;
const MAX_LINES = 5000;
const MAX_LINE_LENGTH = 2000;
const CONTEXT_LENGTH = 40;
/** Beyond these limits, the changed words within a line are not highlighted. */
const MAX_REFINED = { length: 300, lines: 300 };

function textOf(bytes: Buffer): string | undefined {
  try {
    return decodeText(bytes).text;
  } catch {
    return undefined;
  }
}

function shown(line: string): string {
  const [text = ''] = printableLines(line.slice(1, MAX_LINE_LENGTH));
  return line.length > MAX_LINE_LENGTH ? `${text}…` : text;
}

function plainLine(line: string): StyledText {
  const mark = line.charAt(0);
  const style = ({ '+': 'good', '-': 'bad', '\\': 'dim' } as const)[mark];
  return [styled(style, mark + shown(line))];
}

/** Formats a removed line and its replacement, with the words that differ in reverse video. */
function changedPair(before: string, after: string): [StyledText, StyledText] {
  const parts = diffWordsWithSpace(shown(before), shown(after));
  const side = (
    mark: string,
    style: 'bad' | 'good',
    color: string,
    other: 'added' | 'removed',
  ): StyledText => [
    styled(style, mark),
    ...parts
      .filter((part) => !part[other])
      .map(({ value, added, removed }) => styled(added || removed ? { color, inverse: true } : style, value)),
  ];
  return [side('-', 'bad', 'red', 'added'), side('+', 'good', 'green', 'removed')];
}

/** Long lines are truncated, so a changed one is shifted to start shortly before its first difference. */
function fromTheChange(lines: string[]): string[] {
  const long = (mark: string): number[] =>
    lines.flatMap((line, index) => (line.startsWith(mark) && line.length > MAX_LINE_LENGTH ? index : []));
  const added = long('+');
  const result = [...lines];
  for (const [nth, removed] of long('-').slice(0, added.length).entries()) {
    const pair = [removed, added[nth] as number];
    const [before = '', after = ''] = pair.map((index) => lines[index]);
    let same = 1;
    while (same < before.length && before[same] === after[same]) same++;
    if (same < MAX_LINE_LENGTH - CONTEXT_LENGTH) continue;
    for (const index of pair)
      result[index] = `${lines[index]?.[0]}…${lines[index]?.slice(same - CONTEXT_LENGTH)}`;
  }
  return result;
}

function hunkLines(whole: string[], refines: boolean): StyledText[] {
  const lines = fromTheChange(whole);
  const drawn = lines.map(plainLine);
  for (const [index, line] of refines ? lines.entries() : []) {
    const marks = [-1, 0, 1, 2].map((offset) => lines[index + offset]?.charAt(0) ?? ' ').join('');
    const next = lines[index + 1] ?? '';
    if (/^[^-]-\+[^+]$/.test(marks) && line.length + next.length < 2 * MAX_REFINED.length)
      drawn.splice(index, 2, ...changedPair(line, next));
  }
  return drawn;
}

export function diffLines(before: Buffer, after: Buffer): StyledText[] {
  if (before.equals(after)) return [['Their contents are the same.']];
  const [old, fresh] = [before, after].map(textOf);
  if (old === undefined || fresh === undefined) return [['They differ, and at least one is not text.']];
  if (old === fresh) return [['Their text is the same, in another encoding.']];
  if (old.replaceAll('\r\n', '\n') === fresh.replaceAll('\r\n', '\n'))
    return [['They differ only in their line endings.']];
  // If both files have CRLF line endings, those are not shown.
  const bare = (text: string): string =>
    old.includes('\r\n') && fresh.includes('\r\n') ? text.replaceAll('\r\n', '\n') : text;
  const patch = structuredPatch('', '', bare(old), bare(fresh), '', '', {
    context: 3,
    timeout: MAX_MILLISECONDS,
  });
  if (!patch) return [['They differ in too many places to show.']];
  const lines: StyledText[] = [];
  const total = patch.hunks.reduce((sum, hunk) => sum + hunk.lines.length + 1, 0);
  for (const { oldStart, oldLines, newStart, newLines, lines: changes } of patch.hunks) {
    if (lines.length >= MAX_LINES) break;
    lines.push([styled('accent', `@@ -${oldStart},${oldLines} +${newStart},${newLines} @@`)]);
    lines.push(...hunkLines(changes.slice(0, MAX_LINES - lines.length), lines.length < MAX_REFINED.lines));
  }
  return total > lines.length ? [...lines, [dim(`and ${plural(total - lines.length, 'more line')}`)]] : lines;
}
