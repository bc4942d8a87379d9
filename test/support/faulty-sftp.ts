// Faults that no real server gives on demand, put in front of the embedded server's real file handling.
import { Duplex, PassThrough } from 'node:stream';
import { RemoteFileSystem } from '../../src/files/remote/remote';
import { FrameSplitter, joined } from '../../src/net/frames';
import { WireReader, WireWriter } from '../../src/net/wire';
import { Jail } from '../../src/server/jail';
import { SftpFolder } from '../../src/server/sftp-folder';
import { encodeReply, PACKET, STATUS } from '../../src/sftp/codec';

const NAMES = Object.fromEntries(Object.entries(PACKET).map(([name, type]) => [type, name]));

export const refusal = (code = STATUS.failure, message = '') => ({ type: 'status', code, message });

/**
 * `fault(name, request, answer)` sees each request first. It returns a reply of its own, or nothing to let
 * `answer()` give the real one. With `reversed`, each burst of replies leaves in the opposite order.
 */
export function faultyServer(root, fault = () => {}, { reversed = false, version = 3 } = {}) {
  const open = async () => {
    const folder = new SftpFolder({ jail: new Jail(root), writable: true });
    const [requests, replies] = [new PassThrough(), new PassThrough()];
    const burst = [];
    const splitter = new FrameSplitter(1 << 20, (slices) => {
      const frame = joined(slices);
      const [type, id] = [frame[0], frame.readUInt32BE(1)];
      if (type === PACKET.init)
        return burst.push([new WireWriter().byte(PACKET.version).uint32(version).frame()]);
      const answer = (body = frame.subarray(5)) => folder.answer(type, new WireReader(body));
      try {
        burst.push(
          encodeReply(id, fault(NAMES[type], new WireReader(frame.subarray(5)), answer) ?? answer()),
        );
      } catch (error) {
        burst.push(encodeReply(id, refusal(error.code === 'ENOENT' ? STATUS.missing : STATUS.failure)));
      }
    });
    requests.on('data', (chunk) => {
      splitter.push(chunk);
      setImmediate(() => {
        for (const piece of (reversed ? burst.splice(0).reverse() : burst.splice(0)).flat())
          replies.write(piece);
      });
    });
    return Duplex.from({ readable: replies, writable: requests }).on('close', () =>
      folder.handles.closeAll(),
    );
  };
  return new RemoteFileSystem({ label: 'faulty', id: 'faulty', open, release() {} });
}
