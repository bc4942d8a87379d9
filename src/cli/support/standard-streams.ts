// stdin and stdout for bulk data. Node's own streams do nothing for a block device such as /dev/sda, and
// report a write to a file as complete even when a full disk has cut it short.
import { createReadStream, fstatSync, type Stats, writeSync } from 'node:fs';
import { type Readable, Writable } from 'node:stream';
import { emptyOnError, toError, UsageError } from '../../base/errors';

/** Undefined if fstat fails, as it does for some pipes on Windows. Node's own stream is then used. */
const statsOf = (descriptor: number): Stats | undefined => emptyOnError(() => [fstatSync(descriptor)])[0];

/** The size of the file that stdin comes from, or 0 if that is not known. */
export const standardInputSize = (): number => statsOf(0)?.size ?? 0;

export function standardInput(): Readable {
  const stats = statsOf(0);
  if (stats?.isDirectory()) throw new UsageError('stdin is a folder');
  return stats?.isBlockDevice() ? createReadStream('', { fd: 0, autoClose: false }) : process.stdin;
}

export function standardOutput(): Writable {
  const stats = statsOf(1);
  if (!stats?.isFile() && !stats?.isBlockDevice()) return process.stdout;
  return new Writable({
    write(chunk: Buffer, _encoding, done) {
      try {
        for (let written = 0; written < chunk.length; ) written += writeSync(1, chunk, written);
        done();
      } catch (error) {
        done(toError(error));
      }
    },
  });
}
