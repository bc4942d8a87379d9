import type { Duplex } from 'node:stream';
import { withTimeout } from '../../base/async';
import { Failure, ignore } from '../../base/errors';
import { abortStream } from '../../net/splice';

export const QUERY_SECONDS = 15;

export const withQueryTimeout = <T>(work: Promise<T>): Promise<T> =>
  withTimeout(QUERY_SECONDS * 1000, work, () => new Failure('a DNS query got no answer'));

export function withLength(message: Buffer): Buffer {
  return Buffer.concat([Buffer.of(message.length >> 8, message.length & 255), message]);
}

/** Splits DNS over TCP into messages, each of which has a 16-bit length in front. */
export function onMessages(stream: Duplex, take: (message: Buffer) => void): void {
  let pending: Buffer = Buffer.alloc(0);
  stream.on('error', ignore).on('data', (chunk: Buffer) => {
    pending = Buffer.concat([pending, chunk]);
    while (pending.length >= 2 && pending.length >= 2 + pending.readUInt16BE()) {
      const end = 2 + pending.readUInt16BE();
      take(pending.subarray(2, end));
      pending = pending.subarray(end);
    }
  });
}

export function askOverStream(stream: Duplex, query: Buffer): Promise<Buffer> {
  const answer = new Promise<Buffer>((resolve, reject) => {
    onMessages(stream, resolve);
    stream.on('close', () => reject(new Failure('the resolver hung up'))).write(withLength(query));
  });
  return withQueryTimeout(answer).finally(() => abortStream(stream));
}
