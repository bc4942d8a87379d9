import { once } from 'node:events';
import type { Duplex } from 'node:stream';
import type { ServerChannel, Session } from 'ssh2';
import { abortable, Canceller, sleep } from '../base/async';
import { errorCode, ignore, reason } from '../base/errors';
import { byteLength, FrameSplitter, joined } from '../net/frames';
import { ProtocolError, WireReader, WireWriter } from '../net/wire';
import { encodeReply, PACKET, type Reply, SFTP_VERSION, STATUS } from '../sftp/codec';
import { EXTENSIONS, MAX_REQUEST_BYTES, SftpFolder, type Share } from './sftp-folder';

const STATUS_BY_CODE: Record<string, number> = {
  ENOENT: STATUS.missing,
  ENOTDIR: STATUS.missing,
  ELOOP: STATUS.missing,
  EACCES: STATUS.denied,
  EPERM: STATUS.denied,
};

function failure(error: unknown): Reply {
  const code = errorCode(error) ?? '';
  // Node's messages about invalid arguments quote the argument, which may be a real path that the guest must
  // not see.
  const message = code.startsWith('ERR_') ? 'the request is not valid' : reason(error);
  return {
    type: 'status',
    code: error instanceof ProtocolError ? STATUS.badMessage : (STATUS_BY_CODE[code] ?? STATUS.failure),
    message,
  };
}

function respond(folder: SftpFolder, request: WireReader): Buffer[] {
  const type = request.byte();
  const id = request.uint32();
  if (type === PACKET.init) {
    const version = new WireWriter().byte(PACKET.version).uint32(SFTP_VERSION);
    for (const [name, revision] of Object.entries(EXTENSIONS)) version.bytes(name).bytes(revision);
    return [version.frame()];
  }
  try {
    return encodeReply(id, folder.answer(type, request));
  } catch (error) {
    return encodeReply(id, failure(error));
  }
}

/**
 * Answers SFTP requests until the stream ends. It stops reading while the guest is not consuming the replies.
 */
export async function serveSftp(
  stream: Duplex,
  share: Share,
  signal: AbortSignal,
  bytesPerSecond?: number,
): Promise<void> {
  const folder = new SftpFolder(share);
  const requests: Buffer[] = [];
  const splitter = new FrameSplitter(MAX_REQUEST_BYTES, (slices) => requests.push(joined(slices)));
  const chunks = stream.iterator({ destroyOnReturn: false });
  let due = 0;
  try {
    for (
      let next = await abortable(chunks.next(), signal);
      !next.done;
      next = await abortable(chunks.next(), signal)
    ) {
      splitter.push(next.value);
      for (const request of requests.splice(0)) {
        const reply = respond(folder, new WireReader(request));
        for (const piece of reply) stream.write(piece);
        if (stream.writableNeedDrain) await once(stream, 'drain', { signal });
        if (!bytesPerSecond) continue;
        due =
          Math.max(due, performance.now() - 20) +
          ((request.length + byteLength(reply)) / bytesPerSecond) * 1000;
        if (due > performance.now()) await sleep(due - performance.now(), signal);
      }
    }
  } finally {
    folder.handles.closeAll();
  }
}

/** Ends a session's channel with an exit status, once everything written to it has been sent. */
export function finish(channel: ServerChannel, status: number): void {
  const nothing = Buffer.alloc(0);
  // The guest may have closed the channel already.
  channel.stderr.on('error', ignore);
  channel.write(nothing, () =>
    channel.stderr.write(nothing, () => {
      channel.exit(status);
      channel.end();
    }),
  );
}

export function offerSftp(session: Session, share: Share, bytesPerSecond?: number): void {
  session.on('subsystem', (accept, refuse, { name }) => {
    if (name !== 'sftp') {
      refuse?.();
      return;
    }
    const channel = accept() as ServerChannel | undefined;
    if (!channel) return;
    const closed = new Canceller();
    session.once('close', () => closed.abort());
    channel.on('error', ignore).once('close', () => closed.abort());
    serveSftp(channel, share, closed.signal, bytesPerSecond).then(
      () => finish(channel, 0),
      () => channel.close(),
    );
  });
}
