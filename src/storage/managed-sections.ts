// Finds the sections of a user's file that another tool generates. That tool would overwrite any edit made
// there.
import { Failure } from '../base/errors';
import { splitLines } from './text-file';

/** Zero-based line numbers, both inclusive. */
export interface ManagedSection {
  first: number;
  last: number;
}

/**
 * Such as "# BEGIN ANSIBLE MANAGED BLOCK", "# ---START-CODER---", "# DevPod Start web" and "# >>> name >>>".
 */
const MARKER = /\b(begin|start|end)(?: of)?\b|>>>|<<</;
const WARNING = /\bdo not (?:edit|modify)\b|\b(?:changes|edits) will be (?:lost|overwritten)/i;
const OWNER = /^\s*#\W*(?:ansible managed|(?:this )?file (?:is )?managed by)\b/im;

interface Comment {
  line: number;
  role: 'begins' | 'ends' | 'plain';
  /** The comment's words in lower case, without the begin or end marker. */
  label: string;
}

function roleOf(marker: string | undefined): Comment['role'] {
  if (marker === undefined) return 'plain';
  return /^end|^</.test(marker) ? 'ends' : 'begins';
}

function commentsIn(lines: string[]): Comment[] {
  return lines.flatMap((text, line) => {
    if (!/^\s*#/.test(text)) return [];
    const lower = text.toLowerCase().replaceAll('_', ' ');
    const role = roleOf(lower.match(MARKER)?.[0]);
    const words = lower.replace(MARKER, ' ').match(/[\p{L}\p{N}]+/gu) ?? [];
    return { line, role, label: words.join(' ') };
  });
}

/** Whether one label's words are a prefix of the other's, as in "# Begin x: do not edit" and "# End x". */
const startsAlike = (a: string, b: string): boolean =>
  `${a} `.startsWith(`${b} `) || `${b} `.startsWith(`${a} `);

/**
 * Whether `comment` opens the section that `end` closes. gcloud's section opens with only its name and no
 * marker, so a plain comment counts if its words are exactly those of the end comment.
 */
function opens(comment: Comment, end: Comment): boolean {
  if (comment.role === 'plain') return end.label.includes(' ') && comment.label === end.label;
  return comment.role === 'begins' && (end.label === '' || startsAlike(comment.label, end.label));
}

export function managedSections(lines: string[]): ManagedSection[] {
  const sections: ManagedSection[] = [];
  const unclosed: Comment[] = [];
  for (const comment of commentsIn(lines)) {
    if (comment.role !== 'ends') {
      unclosed.push(comment);
      continue;
    }
    const index = unclosed.findLastIndex((earlier) => opens(earlier, comment));
    const [opening] = index < 0 ? [] : unclosed.splice(index);
    if (opening) sections.push({ first: opening.line, last: comment.line });
  }
  const headerEnd = lines.findIndex((text) => !/^\s*(#|$)/.test(text));
  const header = lines.slice(0, Math.max(0, headerEnd)).join('');
  const isClaimed = OWNER.test(header) || (WARNING.test(header) && /this file|generated/i.test(header));
  // If the file has marked sections, a warning in its header is about them, and not about the whole file.
  const isGenerated = sections.length === 0 && isClaimed;
  return isGenerated ? [{ first: 0, last: Number.POSITIVE_INFINITY }] : sections;
}

/** Throws if the edit from `before` to `after` changed any section that another tool manages. */
export function checkSectionsAreKept(path: string, before: string, after: string): void {
  const lines = splitLines(before);
  for (const { first, last } of managedSections(lines)) {
    if (last >= lines.length)
      throw new Failure(
        `edit ${path}: its first lines say that another tool writes it; change it with that tool`,
      );
    if (after.includes(lines.slice(first, last + 1).join(''))) continue;
    throw new Failure(
      `edit ${path}: lines ${first + 1} to ${last + 1} are another tool's section; change them with that tool, or by hand`,
    );
  }
}
