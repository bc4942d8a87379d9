import type { Entry } from '../../files/file-system';
import type { Style } from '../widgets/theme';

const ARCHIVE = /\.(tar|t[gbx]z|gz|bz2|xz|zst|lz4|zip|7z|rar|jar|war|whl|deb|rpm|apk|iso|dmg)$/i;
const MEDIA =
  /\.(png|jpe?g|gif|webp|avif|heic|svg|ico|bmp|tiff?|mp[34]|m4[av]|mkv|mov|webm|avi|flac|ogg|opus|wav)$/i;

/** The colours that ls gives by default. */
export function styleOfEntry({ kind, mode, name }: Pick<Entry, 'kind' | 'mode' | 'name'>): Style | undefined {
  if (kind !== 'file') return kind === 'other' ? 'device' : kind;
  if (ARCHIVE.test(name.toString('latin1'))) return 'archive';
  if (MEDIA.test(name.toString('latin1'))) return 'media';
  return mode & 0o111 ? 'program' : undefined;
}
