import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FrameSplitter } from '../../src/net/frames';
import { ProtocolError } from '../../src/net/wire';
import { decodeReply, encodeReply, MAX_MESSAGE_BYTES, PACKET } from '../../src/sftp/codec';

const bytes = fc.uint8Array().map((array) => Buffer.from(array));
const uint32 = fc.nat(2 ** 32 - 1);
const maybe = (fields) => fc.option(fc.record(fields), { nil: {} });
const attributes = fc
  .tuple(
    maybe({ size: fc.maxSafeNat() }),
    maybe({ uid: uint32, gid: uint32 }),
    maybe({ mode: uint32 }),
    maybe({ atime: uint32, mtime: uint32 }),
  )
  .map((parts) => Object.assign({}, ...parts));
const replies = Object.entries({
  status: { code: uint32, message: fc.string({ unit: 'grapheme' }) },
  handle: { handle: bytes },
  data: { slices: fc.tuple(bytes) },
  attrs: { attributes },
  name: { entries: fc.array(fc.record({ name: bytes, longName: bytes, attributes })) },
  extendedReply: { data: bytes },
}).map(([type, fields]) => fc.record({ type: fc.constant(type), ...fields }));

test('replies survive the wire, however it is cut up', () => {
  fc.assert(
    fc.property(
      fc.array(fc.record({ id: uint32, reply: fc.oneof(...replies) })),
      fc.integer({ min: 1, max: 40 }),
      (sent, step) => {
        const wire = Buffer.concat(sent.flatMap(({ id, reply }) => encodeReply(id, reply)));
        const received = [];
        const splitter = new FrameSplitter(MAX_MESSAGE_BYTES, (frame) => received.push(decodeReply(frame)));
        for (let at = 0; at < wire.length; at += step) splitter.push(wire.subarray(at, at + step));
        for (const { reply } of received) if (reply.slices) reply.slices = [Buffer.concat(reply.slices)];
        expect(received).toEqual(sent);
      },
    ),
  );
});

test('any bytes are a reply or a protocol error', () => {
  fc.assert(
    fc.property(
      fc.constantFrom(...Object.values(PACKET).slice(-7)),
      fc.uint8Array({ maxLength: 60, max: 255 }),
      fc.nat(40),
      (type, body, zeros) => {
        try {
          expect(
            decodeReply([
              Buffer.from([type, ...body.map((byte, at) => (at < zeros && at % 4 < 3 ? 0 : byte))]),
            ]).id,
          ).toBeGreaterThanOrEqual(0);
        } catch (error) {
          expect(error).toBeInstanceOf(ProtocolError);
        }
      },
    ),
  );
});

test('a length past the limit is refused before anything is kept for it', () => {
  const length = Buffer.alloc(4);
  length.writeUInt32BE(MAX_MESSAGE_BYTES + 1);
  expect(() => new FrameSplitter(MAX_MESSAGE_BYTES, () => {}).push(length)).toThrow('the limit is');
});
