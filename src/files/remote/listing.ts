import { joinPath, pathKey } from '../../base/byte-path';
import { ignore } from '../../base/errors';
import type { SftpClient } from '../../sftp/client';
import { ignoreStatus, type NameEntry, STATUS, StatusError } from '../../sftp/codec';
import {
  asRefusal,
  checkEntryCount,
  type Entry,
  FileError,
  type Reader,
  unlessRefused,
  withFileError,
} from '../file-system';
import { toStats } from './attributes';
import type { HandleBudget } from './handle-budget';

const MAX_READDIRS_IN_FLIGHT = 32;

export async function* readFolder(
  fs: Reader,
  client: SftpClient,
  handles: HandleBudget,
  path: Buffer,
): AsyncIterable<NameEntry[]> {
  const named = <T>(work: Promise<T>): Promise<T> => withFileError(fs, 'list', path, work);
  const { handle, release } = await named(handles.take(1, () => client.opendir(path)));
  const replies: Promise<NameEntry[] | undefined>[] = [];
  try {
    // READDIRs are pipelined: a reply holds about 100 names, so a large folder would take a round trip for
    // each hundred.
    for (let count = 0; ; ) {
      while (replies.length < Math.min(2 + Math.floor(count / 8), MAX_READDIRS_IN_FLIGHT)) {
        const reply = client.readdir(handle);
        // Avoids an unhandled rejection. The reply is awaited below.
        reply.catch(ignore);
        replies.push(reply);
      }
      const entries = await named(replies.shift() as Promise<NameEntry[] | undefined>);
      if (!entries) break;
      count += entries.length || 100;
      checkEntryCount(fs, path, count);
      yield entries;
    }
    // Read the remaining replies too: a server that handles requests out of order may have put names in one
    // that comes after "end of file". Errors are ignored, since a server may refuse a request past the end.
    for (const reply of replies) yield (await reply.catch(ignoreStatus)) ?? [];
  } finally {
    // The listing does not depend on the close, so it is not waited for.
    void client.close(handle).catch(ignore).finally(release);
  }
}

export async function* entriesOf(
  fs: Reader,
  path: Buffer,
  replies: AsyncIterable<NameEntry[]>,
): AsyncIterable<Entry[]> {
  let isEmpty = true;
  for await (const entries of replies) {
    isEmpty &&= entries.length === 0;
    for (const { attributes, longName } of entries) fs.accounts.learn(attributes, longName);
    yield entries
      .filter(({ name }) => name.length > 2 || !/^\.\.?$/.test(pathKey(name)))
      // The name is copied so that it does not keep the whole reply alive.
      .map(({ name, longName, attributes }) => ({
        name: Buffer.from(name),
        ...toStats(attributes, longName),
      }));
  }
  if (isEmpty) await checkSearchable(fs, path);
}

/**
 * Throws if an empty listing is due to a lack of permission. OpenSSH omits each entry that it cannot stat, so
 * a folder that is readable but not searchable lists as empty, without even its `.`, and with no error.
 */
async function checkSearchable(fs: Reader, folder: Buffer): Promise<void> {
  const refusal = await fs.lstat(joinPath(folder, '.')).then(ignore, asRefusal);
  if (refusal?.code === 'EACCES' && (await fs.lstat(folder).catch(unlessRefused)))
    throw new FileError('list', fs.describe(folder), new StatusError(STATUS.denied));
}
