// Helpers for editing a config as an array of lines, each with its line ending.
import { hasWildcard } from '../../base/wildcard';
import { managedSections } from '../../storage/managed-sections';
import { parseDirective, quoteArgument, scanArguments, splitArguments, withPlainSpaces } from './syntax';

export const keywordOf = (line: string): string | undefined => parseDirective(line, '', 0)?.keyword;
export const opensBlock = (line: string): boolean =>
  keywordOf(line) === 'host' || keywordOf(line) === 'match';

export function argumentsOf(line: string): string[] {
  const rest = parseDirective(line, '', 0)?.rest ?? '';
  return splitArguments(opensBlock(line) ? withPlainSpaces(rest) : rest);
}

/** Replaces a line's value, and keeps its indent, its keyword's spelling and its comment. */
export function withArguments(line: string, words: string[]): string {
  const head = line.match(/^\s*[^\s=]*\s*(?:=\s*)?/)?.[0] ?? '';
  const tail = line.slice(head.length);
  return head + words.map(quoteArgument).join(' ') + tail.slice(scanArguments(tail.trimEnd()).end);
}

/**
 * The index at which to insert a new host. The first value of an option wins, so the host must go before any
 * wildcard or Match block, and before that block's comments.
 */
export function beforeDefaults(lines: string[]): number {
  let at = lines.findIndex(
    (line) => keywordOf(line) === 'match' || (opensBlock(line) && argumentsOf(line).some(hasWildcard)),
  );
  if (at < 0) return lines.length;
  const sectionEnds = new Set(managedSections(lines).map(({ last }) => last));
  while (lines[at - 1]?.trim().startsWith('#') && !sectionEnds.has(at - 1)) at--;
  return at;
}

/**
 * The index nearest to `wanted` at which a block can be inserted. It must be outside the sections that other
 * tools manage, and not be followed by a setting that would become part of the new block.
 */
export function placeNear(lines: string[], wanted: number): number {
  const sections = managedSections(lines).sort((a, b) => a.first - b.first);
  const sectionAround = (at: number) => sections.find(({ first, last }) => first < at && at <= last);
  const nextSetting = (at: number): number =>
    lines.findIndex((line, index) => index >= at && keywordOf(line));
  const isFree = (at: number): boolean => !sectionAround(at) && opensBlock(lines[nextSetting(at)] ?? 'Host');
  const above = sectionAround(wanted)?.first ?? wanted;
  if (isFree(above)) return above;
  let at = wanted;
  while (at < lines.length && !isFree(at)) at = (sectionAround(at)?.last ?? nextSetting(at)) + 1;
  return Math.min(at, lines.length);
}
