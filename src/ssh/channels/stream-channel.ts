import type { Readable, Writable } from 'node:stream';
import { ignore } from '../../base/errors';
import { Channel } from './channel';
import { INITIAL_WINDOW_BYTES } from './receive-window';

export interface Streams {
  input: Writable;
  output: Readable;
  errors?: Readable;
  close(): void;
}

/**
 * Wraps the streams of another program, which speaks SSH for us, as a `Channel`. The caller must tell the
 * channel when the program exits and closes. That also covers failures, so stream errors are ignored here.
 */
export function channelOver({ input, output, errors, close }: Streams): Channel {
  const sources = errors ? [output, errors] : [output];
  let credit = INITIAL_WINDOW_BYTES;
  const channel = new Channel({
    write: (data, done) => input.write(data, () => done()),
    end: () => input.end(),
    close,
    grant(bytes) {
      credit += bytes;
      if (credit > 0) for (const source of sources) source.resume();
    },
    resize: ignore,
  });
  input.on('error', ignore);
  channel.once('close', close);
  for (const source of sources) {
    source.on('error', ignore).on('data', (data: Buffer) => {
      credit -= data.length;
      if (credit <= 0) source.pause();
      channel.receiveData(data, source === errors ? channel.stderr : channel);
    });
  }
  return channel;
}
