// The binary encoding of RFC 4251 section 5, which SSH, SFTP, keys and the agent all use.
import { Failure } from '../base/errors';

/** The other side sent something that its protocol does not allow. */
export class ProtocolError extends Failure {}

export class WireReader {
  private offset = 0;

  constructor(private readonly buffer: Buffer) {}

  get remaining(): number {
    return this.buffer.length - this.offset;
  }

  byte(): number {
    return this.buffer.readUInt8(this.advance(1));
  }

  uint32(): number {
    return this.buffer.readUInt32BE(this.advance(4));
  }

  /** Exact up to 2^53, which as a file size is 9 PB. */
  uint64(): number {
    return this.uint32() * 2 ** 32 + this.uint32();
  }

  bytes(): Buffer {
    return this.raw(this.uint32());
  }

  raw(length: number): Buffer {
    const start = this.advance(length);
    return this.buffer.subarray(start, this.offset);
  }

  text(): string {
    return this.bytes().toString();
  }

  /** A string field decoded as Latin-1, so that any bytes survive. */
  latin1(): string {
    const start = this.advance(this.uint32());
    return this.buffer.toString('latin1', start, this.offset);
  }

  rest(): Buffer {
    return this.buffer.subarray(this.advance(this.remaining));
  }

  private advance(length: number): number {
    if (length > this.remaining) throw new ProtocolError('a message ends in the middle of a field');
    this.offset += length;
    return this.offset - length;
  }
}

export class WireWriter {
  private buffer: Buffer;
  /** Starts at 4, to leave room for the length prefix that `frame` fills in. */
  private length = 4;

  constructor(capacity = 64) {
    this.buffer = Buffer.allocUnsafe(capacity);
  }

  byte(value: number): this {
    const at = this.reserve(1);
    this.buffer.writeUInt8(value, at);
    return this;
  }

  uint32(value: number): this {
    const at = this.reserve(4);
    this.buffer.writeUInt32BE(value, at);
    return this;
  }

  uint64(value: number): this {
    return this.uint32(Math.floor(value / 2 ** 32)).uint32(value % 2 ** 32);
  }

  bytes(value: Buffer | string): this {
    const bytes = typeof value === 'string' ? Buffer.from(value) : value;
    return this.uint32(bytes.length).raw(bytes);
  }

  raw(bytes: Buffer): this {
    const at = this.reserve(bytes.length);
    this.buffer.set(bytes, at);
    return this;
  }

  /** Adds a message with its length in front, counting `following` bytes that the caller sends after it. */
  nested(write: (writer: this) => void, following = 0): this {
    const at = this.reserve(4);
    try {
      write(this);
    } catch (error) {
      this.length = at;
      throw error;
    }
    this.buffer.writeUInt32BE(this.length - at - 4 + following, at);
    return this;
  }

  finish(): Buffer {
    return this.buffer.subarray(4, this.length);
  }

  /** The message with its length in front, counting `following` bytes that the caller sends after it. */
  frame(following = 0): Buffer {
    this.buffer.writeUInt32BE(this.length - 4 + following);
    return this.buffer.subarray(0, this.length);
  }

  private reserve(length: number): number {
    const at = this.length;
    this.length += length;
    if (this.length > this.buffer.length) {
      const larger = Buffer.allocUnsafe(Math.max(this.length, this.buffer.length * 2));
      this.buffer.copy(larger, 0, 0, at);
      this.buffer = larger;
    }
    return at;
  }
}
