export type FileKind = 'file' | 'folder' | 'link' | 'other';

const TYPE_LETTERS = '?pc?d?b?-?l?s???';
const typeLetter = (mode: number): string => TYPE_LETTERS.charAt((mode >> 12) & 0xf);

/**
 * The kind of file, from the first letter of its `ls -l` line. An unknown or missing letter counts as a file.
 */
export function kindOfLetter(letter: string): FileKind {
  if (letter === 'd') return 'folder';
  if (letter === 'l') return 'link';
  return /[pcbs]/.test(letter) ? 'other' : 'file';
}

export const kindOfMode = (mode: number): FileKind => kindOfLetter(typeLetter(mode));

/** Parses a mode such as `drwxr-xr-x`. The inverse of `formatMode`. */
export function parseMode(text: string): number {
  let mode = Math.max(0, TYPE_LETTERS.indexOf(text.charAt(0))) << 12;
  for (const [index, letter] of [...text.slice(1, 10)].entries()) {
    if (/[rwxst]/.test(letter)) mode |= 0o400 >> index;
    if (/[st]/i.test(letter)) mode |= 0o4000 >> Math.floor(index / 3);
  }
  return mode;
}

/** A mode as `ls -l` shows it, such as `drwxr-xr-x`. */
export function formatMode(mode: number): string {
  const triplet = (shift: number, special: number, mark: string): string => {
    const [read, write, execute] = [4, 2, 1].map((bit) => mode & (bit << shift));
    let last = execute ? 'x' : '-';
    if (mode & special) last = execute ? mark : mark.toUpperCase();
    return `${read ? 'r' : '-'}${write ? 'w' : '-'}${last}`;
  };
  return typeLetter(mode) + triplet(6, 0o4000, 's') + triplet(3, 0o2000, 's') + triplet(0, 0o1000, 't');
}
