import { type FileSystem, type OpenFile, type OpenOptions, unlessRefused } from '../file-system';

/**
 * Opens a file that seems to be whole already, and may be the source under another name. Some servers, such as
 * rclone, empty a file on any open for writing. So it is opened that way only if there turns out to be more to add.
 */
export async function openToFinish(fs: FileSystem, path: Buffer, handles?: number): Promise<OpenFile> {
  const open = (access: OpenOptions['access']): Promise<OpenFile> => fs.open(path, { access, handles });
  const reader = await open('read').catch(unlessRefused);
  if (!reader) return open('update');
  let writer: Promise<OpenFile> | undefined;
  const current = async (): Promise<OpenFile> => writer ?? reader;
  return {
    chunkSize: reader.chunkSize,
    read: (offset, length) => reader.read(offset, length),
    async write(offset, slices) {
      writer ??= reader.close().then(() => open('update'));
      return (await writer).write(offset, slices);
    },
    stat: async () => (await current()).stat(),
    setAttributes: async (attributes) =>
      writer ? (await writer).setAttributes(attributes) : fs.setAttributes(path, attributes),
    sync: async () => (await current()).sync(),
    close: async () => (await current()).close(),
  };
}
