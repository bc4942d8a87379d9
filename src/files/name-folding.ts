import { fromKey } from '../base/byte-path';

const PLAIN_ASCII = /^[ -~]*$/;

/**
 * The same for any two names, or paths, that some file system takes for one: by letter case, by Unicode
 * normalisation, or by the dots and spaces that Windows drops from the end. It only raises the question; the
 * file system itself is then asked. It takes a name as `pathKey` gives it.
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
