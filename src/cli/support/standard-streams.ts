// stdin and stdout for bulk data. Node's own streams do nothing for a block device such as /dev/sda, and
// report a write to a file as complete even when a full disk has cut it short.
import { createReadStream, fstatSync, writeSync } from 'node:fs';
import { type Readable, Writable } from 'node:stream';
import { toError, UsageError } from '../../base/errors';

export function standardInput(): Readable {
  const stats = fstatSync(0);
  if (stats.isDirectory()) throw new UsageError('stdin is a folder');
  return stats.isBlockDevice() ? createReadStream('', { fd: 0, autoClose: false }) : process.stdin;
}

export function standardOutput(): Writable {
  const stats = fstatSync(1);
  if (!stats.isFile() && !stats.isBlockDevice()) return process.stdout;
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
