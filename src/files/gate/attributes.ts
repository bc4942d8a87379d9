import type { FileOptions } from '../copy/context';
import { type Attributes, asRefusal, type FileError, type Stats } from '../file-system';
import { retryOnce } from './look-up';

const OWNER_ALL = 0o700;

/** Set-id bits stay behind on a file, whose copy has another owner. On a folder they are about its contents. */
export const keptMode = ({ kind, mode }: Stats): number => mode & (kind === 'folder' ? 0o7777 : 0o777);

export const preserved = (stats: Stats): Attributes => ({
  mode: keptMode(stats),
  atime: stats.atime,
  mtime: stats.mtime,
});

/** What `preserve` gives a copy. `old` is what was there before it. */
export function attributesOfCopy(options: FileOptions, source: Stats, old: Stats | undefined): Attributes {
  if (old)
    return options.keepsOldModes ? { ...preserved(source), mode: old.mode & 0o7777 } : preserved(source);
  return options.keepsOwner ? { ...preserved(source), uid: source.uid, gid: source.gid } : preserved(source);
}

/** False if times and modes are to be kept, and the target does not have its source's. */
export const hasWantedAttributes = (options: FileOptions, source: Stats, target: Stats): boolean =>
  !options.preserve ||
  ((options.keepsOldModes || keptMode(source) === keptMode(target)) &&
    Math.floor(source.mtime) === Math.floor(target.mtime));

/** The mode that lets a folder's owner add to it and delete from it, if it does not have that mode already. */
export const openedMode = ({ mode }: Stats): number | undefined =>
  (mode & OWNER_ALL) === OWNER_ALL ? undefined : (mode & 0o7777) | OWNER_ALL;

/** Sets what the server allows: some refuse a mode and take times. A refusal is returned, and not thrown. */
export async function setWhatIsAllowed(
  set: (attributes: Attributes) => Promise<void>,
  { mode, ...times }: Attributes,
): Promise<FileError | undefined> {
  const attempt = (attributes: Attributes): Promise<FileError | undefined> =>
    retryOnce(() => set(attributes)).then(() => undefined, asRefusal);
  const refusal = await attempt({ mode, ...times });
  if (!refusal || mode === undefined || times.mtime === undefined) return refusal;
  const [ofMode, ofTimes] = [await attempt({ mode }), await attempt(times)];
  return ofMode ?? ofTimes;
}
