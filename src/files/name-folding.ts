import { fromKey } from '../base/byte-path';

const PLAIN_ASCII = /^[ -~]*$/;

/**
 * A key that is equal for any two names or paths that some file system treats as the same: those that differ
 * only in letter case, Unicode normalisation, or the trailing dots and spaces that Windows drops. Equal keys
 * mean only that the names may clash; callers then ask the file system. `name` is Latin-1, as from `pathKey`.
 */
export function foldName(name: string): string {
  const folded = PLAIN_ASCII.test(name)
    ? name.toLowerCase()
    : fromKey(name)
        .toString()
        .normalize('NFKD')
        .toLowerCase()
        .toUpperCase()
        .toLowerCase()
        .normalize('NFKD')
        .replace(/\p{Default_Ignorable_Code_Point}/gu, '');
  return folded.replace(/(?<![. ])[. ]+(?=\/|$)/g, '');
}
