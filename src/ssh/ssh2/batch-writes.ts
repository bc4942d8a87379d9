import type { Duplex } from 'node:stream';
import { corkUntilNextTick } from '../../net/cork';

/**
 * ssh2 writes each packet in up to three pieces. This corks the stream, so that all writes of one tick go out
 * in one system call.
 */
export function batchWrites(stream: Duplex): void {
  const write = stream.write.bind(stream);
  stream.write = (chunk: Buffer): boolean => {
    corkUntilNextTick(stream);
    return write(chunk);
  };
}
