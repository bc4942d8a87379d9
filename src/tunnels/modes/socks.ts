// The CONNECT command of SOCKS 5 (RFC 1928), 4 and 4a. Host names are passed on, to be resolved at the
// tunnel's other end.
import type { Duplex } from 'node:stream';
import type { TcpEndpoint } from '../../net/endpoint';
import { ProtocolError } from '../../net/wire';
import { ipv6From } from '../subnet/network';

const HANDSHAKE_SECONDS = 30;
const MAX_HANDSHAKE_BYTES = 1024;

const CONNECT = 1;
const reply5 = (code: number): Buffer => Buffer.of(5, code, 0, 1, 0, 0, 0, 0, 0, 0);
const reply4 = (code: number): Buffer => Buffer.of(0, code, 0, 0, 0, 0, 0, 0);

export interface SocksRequest {
  target: TcpEndpoint;
  granted: Buffer;
  refused: Buffer;
}

class SocksRefusal extends ProtocolError {
  constructor(
    message: string,
    readonly reply?: Buffer,
  ) {
    super(`SOCKS: ${message}`);
  }
}

/** A handshake as a generator. It yields the number of bytes that it needs next, or a buffer to send. */
type Dialogue<T> = Generator<number | Buffer, T, Buffer>;

function* byte(): Dialogue<number> {
  return (yield 1).readUInt8();
}

function* terminatedText(): Dialogue<string> {
  const bytes: number[] = [];
  for (let next = yield* byte(); next !== 0; next = yield* byte()) bytes.push(next);
  return Buffer.from(bytes).toString();
}

function* version4(): Dialogue<SocksRequest> {
  const header = yield 7;
  yield* terminatedText();
  const address = header.subarray(3);
  // An address of 0.0.0.x means that a name follows.
  const host = address.readUInt32BE() < 256 && address[3] !== 0 ? yield* terminatedText() : address.join('.');
  if (header[0] !== CONNECT) throw new SocksRefusal('only CONNECT is supported', reply4(91));
  return { target: { host, port: header.readUInt16BE(1) }, granted: reply4(90), refused: reply4(91) };
}

function* address5(type: number | undefined): Dialogue<string> {
  if (type === 1) return (yield 4).join('.');
  if (type === 3) return (yield yield* byte()).toString();
  if (type === 4) return ipv6From(yield 16);
  throw new SocksRefusal('the type of address is unknown', reply5(8));
}

function* version5(): Dialogue<SocksRequest> {
  const methods = yield yield* byte();
  if (!methods.includes(0)) throw new SocksRefusal('the client insists on a password', Buffer.of(5, 0xff));
  yield Buffer.of(5, 0);
  const [, command, , type] = yield 4;
  const target = { host: yield* address5(type), port: (yield 2).readUInt16BE() };
  if (command !== CONNECT) throw new SocksRefusal('only CONNECT is supported', reply5(7));
  return { target, granted: reply5(0), refused: reply5(5) };
}

function* handshake(): Dialogue<SocksRequest> {
  const version = yield* byte();
  if (version !== 4 && version !== 5)
    throw new SocksRefusal('the client does not speak it; is it set to use an HTTP proxy?');
  const request = yield* version === 4 ? version4() : version5();
  // Check the name here, since sshd ends the whole SSH connection if a name contains a NUL.
  if (!/^[^\0- ]{1,255}$/.test(request.target.host))
    throw new SocksRefusal('the host name is not valid', request.refused);
  return request;
}

/** Reads a request. Whatever the client sent after it stays in the stream, which is left paused. */
export function readSocksRequest(stream: Duplex): Promise<SocksRequest> {
  const dialogue = handshake();
  let step = dialogue.next();
  let pending: Buffer = Buffer.alloc(0);
  let used = 0;
  return new Promise((resolve, reject) => {
    const stop = (): void => {
      clearTimeout(timer);
      stream.pause().off('data', onData).off('end', onEnd).off('close', onEnd);
    };
    const refuse = (error: unknown): void => {
      stop();
      if (error instanceof SocksRefusal && error.reply) stream.write(error.reply);
      reject(error);
    };
    const onEnd = (): void => refuse(new SocksRefusal('the client left before it had asked for anything'));
    const timer = setTimeout(
      () => refuse(new SocksRefusal(`the client asked for nothing in ${HANDSHAKE_SECONDS} s`)),
      HANDSHAKE_SECONDS * 1000,
    );
    const onData = (chunk: Buffer): void => {
      pending = Buffer.concat([pending, chunk]);
      try {
        while (!step.done) {
          const wanted = typeof step.value === 'number' ? step.value : 0;
          if (pending.length < used + wanted) return;
          if (typeof step.value !== 'number') stream.write(step.value);
          used += wanted;
          if (used > MAX_HANDSHAKE_BYTES)
            throw new SocksRefusal(`the request is longer than ${MAX_HANDSHAKE_BYTES} bytes`);
          step = dialogue.next(pending.subarray(used - wanted, used));
        }
      } catch (error) {
        refuse(error);
        return;
      }
      stop();
      if (used < pending.length) stream.unshift(pending.subarray(used));
      resolve(step.value);
    };
    stream.on('data', onData).on('end', onEnd).on('close', onEnd);
  });
}
