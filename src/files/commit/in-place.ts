// The destructive parts of writing a file in place, where the old content is lost before the new is complete.
import { ignore, LinkError } from '../../base/errors';
import { formatSize } from '../../base/format';
import {
  type Attributes,
  asRefusal,
  FileError,
  type Located,
  type OpenFile,
  type OpenOptions,
  retryOnce,
  unlessRefused,
} from '../file-system';
import { Flow } from '../flow';
import { pump, type Source } from '../pump';
import { setWhatIsAllowed } from './by-requests';

const ZEROS = Buffer.alloc(256 * 1024);

/** Throws if the disk reports less than `bytes` of free space. Does nothing if the free space is unknown. */
export async function checkRoom({ fs, path }: Located, bytes: number): Promise<void> {
  const free = bytes > 0 ? await fs.freeSpace(path).catch(unlessRefused) : undefined;
  if (free === undefined || free >= bytes) return;
  const cause = Object.assign(new Error(`no space left for ${formatSize(bytes)} more`), { code: 'ENOSPC' });
  throw new FileError('write', fs.describe(path), cause, 'the old file is unchanged');
}

/**
 * Reserves the space for a longer file by appending zeros, before any old byte is overwritten. Checking free
 * space is not enough: it does not show quotas, and others may use it up. On failure the file is truncated to
 * its old length.
 */
export async function extend(
  { fs, path }: Located,
  from: number,
  to: number,
  signal: AbortSignal,
): Promise<void> {
  if (to <= from) return;
  const file = await fs.open(path, { access: 'update' });
  const zeros: Source = { chunkSize: ZEROS.length, read: async (_, length) => [ZEROS.subarray(0, length)] };
  try {
    await pump(zeros, file, {
      start: from,
      size: to,
      exact: true,
      flow: new Flow({ target: fs }),
      signal,
    }).finally(() => file.close());
  } catch (error) {
    if (error instanceof LinkError) throw error;
    const refusal = await retryOnce(() => fs.mutations.setAttributes(path, { size: from })).then(
      ignore,
      asRefusal,
    );
    const state = refusal ? 'the old file is left with zeros at its end' : 'the old file is unchanged';
    throw error instanceof FileError
      ? new FileError('make room in', fs.describe(path), error.cause, state)
      : error;
  }
}

export function openEmptied({ fs, path }: Located, options: Omit<OpenOptions, 'access'>): Promise<OpenFile> {
  return fs.mutations.truncate(path, options);
}

/**
 * Opens a target that seems complete already, and may be the source under another name. Some servers, such as
 * rclone, truncate a file whenever it is opened for writing. So it is opened for reading, and reopened for
 * writing only at the first write.
 */
export async function openToFinish({ fs, path }: Located, handles?: number): Promise<OpenFile> {
  const reader = await fs.open(path, { access: 'read', handles }).catch(unlessRefused);
  if (!reader) return fs.open(path, { access: 'update', handles });
  let writer: Promise<OpenFile> | undefined;
  const current = async (): Promise<OpenFile> => writer ?? reader;
  return {
    chunkSize: reader.chunkSize,
    read: (offset, length) => reader.read(offset, length),
    async write(offset, slices) {
      writer ??= reader.close().then(() => fs.open(path, { access: 'update', handles }));
      return (await writer).write(offset, slices);
    },
    stat: async () => (await current()).stat(),
    setAttributes: async (attributes) =>
      writer ? (await writer).setAttributes(attributes) : fs.mutations.setAttributes(path, attributes),
    sync: async () => (await current()).sync(),
    close: async () => (await current()).close(),
  };
}

/**
 * Sets attributes through the open handle, since a server may move the file away once it is closed. Returns
 * the first error, or undefined on success.
 */
export async function setBeforeClosing(
  file: OpenFile,
  attributes: Attributes,
): Promise<FileError | undefined> {
  const { ofMode, ofRest } = await setWhatIsAllowed((some) => file.setAttributes(some), attributes);
  return ofMode ?? ofRest;
}

export const cutTo = (file: OpenFile, size: number): Promise<void> =>
  retryOnce(() => file.setAttributes({ size }));
