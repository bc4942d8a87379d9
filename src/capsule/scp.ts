import type { Writable } from 'node:stream';
import { ProtocolError } from '../net/wire';

const MAX_HEADER_BYTES = 4096;
const NOTHING = Buffer.alloc(0);
const ACKNOWLEDGE = Buffer.of(0);

/** The receiving end of `scp -f`, for exactly one file. The name and mode that come with it are not used. */
export class ScpReceiver {
  size: number | undefined;
  private header = '';
  private received = 0;
  private refusal: string | undefined;

  constructor(private readonly sender: Writable) {
    sender.write(ACKNOWLEDGE);
  }

  /** Returns the part of a chunk that is the file's content. */
  push(chunk: Buffer): Buffer {
    if (this.refusal !== undefined) return NOTHING;
    if (this.size === undefined) return this.pushHeader(chunk);
    const content = chunk.subarray(0, this.size - this.received);
    this.received += content.length;
    if (content.length < chunk.length) {
      this.refusal = chunk[content.length] === 0 ? '' : 'the capsule could not read all of the file';
      this.sender.end(ACKNOWLEDGE);
    }
    return content;
  }

  /** Returns why the file is incomplete, or an empty string if it is complete. */
  finish(status: number): string {
    return this.refusal ?? (status === 0 ? 'the file was cut short' : this.header);
  }

  private pushHeader(chunk: Buffer): Buffer {
    const end = chunk.indexOf('\n');
    this.header += chunk.toString('utf8', 0, end < 0 ? chunk.length : end);
    if (this.header.length > MAX_HEADER_BYTES) throw new ProtocolError('it does not speak scp');
    if (end < 0) return NOTHING;
    const size = this.header.match(/^C[0-7]{4} (\d{1,15}) /)?.[1];
    if (size === undefined) {
      this.refusal = this.header.replace(/^[\x01\x02]/, '') || 'it does not speak scp';
      this.sender.end();
      return NOTHING;
    }
    this.size = Number(size);
    this.header = '';
    this.sender.write(ACKNOWLEDGE);
    return this.push(chunk.subarray(end + 1));
  }
}
