import type { Duplex } from 'node:stream';
import { corkUntilNextTick } from '../../net/cork';

/** ssh2 writes each packet in up to three pieces. This sends all that one turn produces in one call. */
export function batchWrites(stream: Duplex): void {
  const write = stream.write.bind(stream);
  stream.write = (chunk: Buffer): boolean => {
    corkUntilNextTick(stream);
    return write(chunk);
  };
}
