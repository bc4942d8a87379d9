// Reads or writes a small file in two round trips: one for the open, and one for all the other requests,
// pipelined. This needs a server that handles requests in order.
import { ignore } from '../../base/errors';
import { joined } from '../../net/frames';
import type { SftpClient } from '../../sftp/client';
import { OPEN } from '../../sftp/codec';
import type { NewFile, Stats } from '../file-system';
import { toStats } from './attributes';
import type { HandleBudget } from './handle-budget';

/**
 * Undefined if the file no longer matches its stats. Reading one extra byte, and then an fstat, reveal a
 * concurrent write.
 */
export async function readWhole(
  client: SftpClient,
  handles: HandleBudget,
  path: Buffer,
  { size, mtime }: Stats,
): Promise<Buffer | undefined> {
  const { handle, release } = await handles.take(1, () => client.open(path, OPEN.read));
  const reads: Promise<Buffer[]>[] = [];
  for (let at = 0; at <= size; at += client.limits.read)
    reads.push(client.read(handle, at, Math.min(client.limits.read, size + 1 - at)));
  const answers = Promise.all([client.stat('fstat', handle), ...reads]);
  client.close(handle).then(release, release);
  const [now, ...chunks] = await answers;
  const data = joined(chunks.flat());
  const lastStart = (chunks.length - 1) * client.limits.read;
  const isWhole = data.length === size && lastStart + joined(chunks.at(-1) ?? []).length === size;
  return isWhole && now.size === size && now.mtime === mtime ? data : undefined;
}

export async function createWhole(
  client: SftpClient,
  handles: HandleBudget,
  { path, data, mode, attributes }: NewFile,
): Promise<Stats> {
  const flags = OPEN.write | OPEN.create | OPEN.exclusive;
  const { handle, release } = await handles.take(1, () => client.open(path, flags, { mode }));
  const steps: Promise<void>[] = [];
  for (let at = 0; at < data.length; at += client.limits.write)
    steps.push(client.write(handle, at, [data.subarray(at, at + client.limits.write)]));
  // A failure here is ignored: the commit sets the attributes again, and reports it.
  if (attributes) client.setstat('fsetstat', handle, attributes).catch(ignore);
  const made = client.stat('fstat', handle);
  const closed = client.close(handle);
  try {
    return toStats((await Promise.all([made, closed, ...steps]))[0]);
  } catch (error) {
    // Wait for the close before the handle is released. The first error is the one to report.
    await closed.catch(ignore);
    throw error;
  } finally {
    release();
  }
}
