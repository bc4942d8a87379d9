// Relays SFTP between sshfs and the server, so that sshfs survives reconnections.
import type { Readable, Writable } from 'node:stream';
import { deferred, withTimeout } from '../../base/async';
import { Failure, ignore, LinkError, toError } from '../../base/errors';
import { byteLength, FrameSplitter, joined, sliceOf } from '../../net/frames';
import { WireReader, WireWriter } from '../../net/wire';
import { encodeReply, OPEN, PACKET, SFTP_VERSION, STATUS } from '../../sftp/codec';
import type { Channel, ExitStatus } from '../../ssh/channels/channel';
import { RefusedError } from '../../ssh/errors';
import type { TunnelHost } from './forwarder';

/**
 * Requests wait for a lost connection until this long after the loss. A request that comes later still waits
 * `LEAST_WAIT_MILLISECONDS`, which is enough for one more attempt to reconnect.
 */
export const WAIT_SECONDS = 20;
const LEAST_WAIT_MILLISECONDS = 3000;
const START_SECONDS = 30;
const MAX_MESSAGE_BYTES = 4 * 1024 * 1024;
/** sshfs turns this status into ENOTCONN. */
const NO_CONNECTION = 6;
/** Enough of a request for its type, its id, an extension's name and a handle. */
const HEAD_BYTES = 600;

const WITH_HANDLE: number[] = [
  PACKET.close,
  PACKET.read,
  PACKET.write,
  PACKET.fstat,
  PACKET.fsetstat,
  PACKET.readdir,
];
const READ_ONLY: number[] = [PACKET.lstat, PACKET.stat, PACKET.realpath, PACKET.readlink, PACKET.opendir];

/** Whether a request is idempotent, and so can be sent again after a reconnection. */
function mayRepeat(slices: Buffer[]): boolean {
  const request = new WireReader(joined(slices));
  const type = request.byte();
  request.uint32();
  if (type === PACKET.extended) return request.text() === 'statvfs@openssh.com';
  if (type !== PACKET.open) return READ_ONLY.includes(type);
  request.bytes(); // The path.
  return request.uint32() === OPEN.read;
}

function write(stream: Writable, slices: Buffer[]): void {
  stream.cork();
  stream.write(new WireWriter().frame(byteLength(slices)));
  for (const slice of slices) stream.write(slice);
  stream.uncork();
}

/**
 * While the connection is down, requests wait for it and then fail. Each file handle is prefixed with the
 * number of its channel, since a later channel may give the same handle to another file. So a file that was
 * open when the connection was lost has to be reopened.
 */
export class SftpRelay {
  private channel: Channel | undefined;
  private channelNumber = 0;
  private version: Buffer[] = [];
  private lostAt = 0;
  /**
   * Requests that await a reply, by id. For one with a handle the value is undefined, since it can never be
   * sent again.
   */
  private readonly unanswered = new Map<number, Buffer[] | undefined>();
  private readonly waiting = new Map<Buffer[], NodeJS.Timeout>();
  private client: { requests: Readable; replies: Writable } | undefined;

  private stopRetrying: () => void = ignore;

  constructor(private readonly host: TunnelHost) {}

  /** Starts serving a new sshfs process. */
  serve(requests: Readable, replies: Writable): void {
    this.client = { requests, replies };
    const splitter = new FrameSplitter(MAX_MESSAGE_BYTES, (slices) => this.request(slices));
    requests.on('data', (chunk: Buffer) => {
      this.host.traffic.count(chunk.length, 0);
      splitter.push(chunk);
      if (this.channel?.writableNeedDrain) requests.pause();
    });
  }

  /**
   * Switches to a new SFTP channel. Resolves once the server has confirmed that the folder exists, since
   * sshfs would list a missing one as empty. `onLost` is called if the channel ends after that.
   */
  async use(
    channel: Channel,
    folder: { path: string; label: string },
    onLost: (cause: Error) => void,
  ): Promise<void> {
    this.drop();
    const started = deferred();
    let hasGreeted = false;
    const splitter = new FrameSplitter(MAX_MESSAGE_BYTES, (slices) => {
      if (this.channel === channel) return this.reply(slices);
      const reply = new WireReader(joined(slices));
      const type = reply.byte();
      if (type === PACKET.version) {
        hasGreeted = true;
        this.version = slices;
        channel.write(new WireWriter().byte(PACKET.stat).uint32(0).bytes(folder.path).frame());
      } else if (type === PACKET.attrs) {
        started.resolve();
      } else {
        reply.uint32(); // The request's id.
        const code = reply.uint32();
        const why =
          code === STATUS.missing ? 'No such file or directory' : 'the server will not show the folder';
        channel.destroy(new RefusedError(`${folder.label}: ${why}`));
      }
    });
    channel.on('data', (chunk: Buffer) => {
      this.host.traffic.count(0, chunk.length);
      try {
        splitter.push(chunk);
      } catch {
        channel.destroy(new Failure('the server does not speak SFTP; a login script may be printing text'));
      }
    });
    channel.on('drain', () => this.client?.requests.resume());
    channel.on('close', () => {
      const cause = channel.errored
        ? toError(channel.errored)
        : new LinkError('the server ended the SFTP session');
      if (this.channel !== channel) {
        // Exit status 0 with no SFTP greeting means that a forced command ran. Report a plain `Failure`,
        // since a `LinkError` would be retried, and each retry would run that command again.
        const failWith = ({ code }: ExitStatus): void =>
          started.reject(
            code === 0 && !hasGreeted ? new Failure('the server ran something else in place of SFTP') : cause,
          );
        channel.exit.then(failWith, () => started.reject(cause));
        return;
      }
      this.drop();
      onLost(cause);
    });
    channel.write(new WireWriter().byte(PACKET.init).uint32(SFTP_VERSION).frame());
    await withTimeout(START_SECONDS * 1000, started.promise, () => {
      channel.destroy();
      return new LinkError(`SFTP did not answer in ${START_SECONDS} seconds`);
    });
    if (channel.destroyed) throw new LinkError('the server ended the SFTP session');
    this.channel = channel;
    this.channelNumber++;
    for (const slices of this.stopWaiting()) this.request(slices);
  }

  /** Drops the current sshfs and all of its pending requests. */
  close(): void {
    this.client = undefined;
    this.drop();
    this.stopWaiting();
  }

  private stopWaiting(): Buffer[][] {
    const requests = [...this.waiting.keys()];
    for (const timer of this.waiting.values()) clearTimeout(timer);
    this.waiting.clear();
    this.stopRetrying();
    return requests;
  }

  private drop(): void {
    const { channel } = this;
    if (!channel) return;
    this.channel = undefined;
    this.lostAt = Date.now();
    channel.destroy();
    this.client?.requests.resume();
    for (const [id, slices] of this.unanswered) {
      if (slices && mayRepeat(slices)) this.wait(id, slices);
      else this.refuse(id);
    }
    this.unanswered.clear();
  }

  private request(slices: Buffer[]): void {
    const head = new WireReader(joined(sliceOf(slices, 0, HEAD_BYTES)));
    const type = head.byte();
    const id = head.uint32();
    const { channel, client } = this;
    if (type === PACKET.init) {
      if (client) write(client.replies, this.version);
    } else if (
      WITH_HANDLE.includes(type) ||
      (type === PACKET.extended && /^f(sync|statvfs)@/.test(head.text()))
    ) {
      const handleAt = Math.min(byteLength(slices), HEAD_BYTES) - head.remaining;
      const marked = head.bytes();
      if (!channel || marked.readUInt32BE() !== this.channelNumber) {
        this.refuse(id);
        return;
      }
      const handle = new WireWriter().bytes(marked.subarray(4)).finish();
      this.unanswered.set(id, undefined);
      write(channel, [
        ...sliceOf(slices, 0, handleAt),
        handle,
        ...sliceOf(slices, handleAt + 4 + marked.length),
      ]);
    } else if (channel) {
      this.unanswered.set(id, slices);
      write(channel, slices);
    } else {
      this.wait(id, slices);
    }
  }

  private reply(slices: Buffer[]): void {
    const head = new WireReader(joined(sliceOf(slices, 0, HEAD_BYTES)));
    const type = head.byte();
    const id = head.uint32();
    if (!this.client || !this.unanswered.has(id)) return;
    this.unanswered.delete(id);
    if (type !== PACKET.handle) {
      write(this.client.replies, slices);
      return;
    }
    const marked = new WireWriter().uint32(this.channelNumber).raw(head.bytes()).finish();
    write(this.client.replies, [new WireWriter().byte(type).uint32(id).bytes(marked).finish()]);
  }

  private wait(id: number, slices: Buffer[]): void {
    if (this.waiting.size === 0) this.stopRetrying = this.host.keepRetrying();
    const milliseconds = Math.max(LEAST_WAIT_MILLISECONDS, this.lostAt + WAIT_SECONDS * 1000 - Date.now());
    const giveUp = (): void => {
      this.waiting.delete(slices);
      if (this.waiting.size === 0) this.stopRetrying();
      this.refuse(id);
    };
    this.waiting.set(slices, setTimeout(giveUp, milliseconds));
  }

  private refuse(id: number): void {
    for (const piece of encodeReply(id, { type: 'status', code: NO_CONNECTION, message: 'the link is down' }))
      this.client?.replies.write(piece);
  }
}
