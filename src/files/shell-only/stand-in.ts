// An SFTP server inside this process, which carries out each request through a shell. It is for hosts with no
// SFTP, and means that the code above it needs no special case for them.
import { Duplex } from 'node:stream';
import { abortable, Canceller, onAbort } from '../../base/async';
import { isAbsolutePath, joinPath } from '../../base/byte-path';
import { Failure, ignore, LinkError, reason, toError } from '../../base/errors';
import { FrameSplitter, joined } from '../../net/frames';
import { ProtocolError, WireReader, WireWriter } from '../../net/wire';
import {
  encodeReply,
  MAX_MESSAGE_BYTES,
  type NameEntry,
  PACKET,
  type Reply,
  readAttributes,
  SFTP_VERSION,
  STATUS,
} from '../../sftp/codec';
import { HelperSession, type StartCommand } from '../helper/session';
import script from './files.sh?raw';
import { type OpenedFile, ShellError, ShellFiles } from './shell-files';

const START_MILLISECONDS = 20_000;
const REQUEST_BYTES = 255 * 1024;
const ENTRIES_PER_REPLY = 1000;
const EXTENSIONS = {
  'posix-rename@openssh.com': '1',
  'hardlink@openssh.com': '1',
  'limits@openssh.com': '1',
  'symlink-order@rjk.greenend.org.uk': 'targetpath-linkpath',
};

const status = (code: number, message = ''): Reply => ({ type: 'status', code, message });

class ShellSftpServer extends Duplex {
  private readonly splitter = new FrameSplitter(MAX_MESSAGE_BYTES, (frame) => {
    void this.receive(new WireReader(joined(frame)));
  });
  /**
   * The unread entries of each open folder, by handle. A folder's handle is a serial number. Open files need
   * no table, since a file's handle holds its inode number and its path.
   */
  private readonly folders = new Map<string, NameEntry[]>();
  private nextFolder = 0;

  constructor(
    private readonly session: HelperSession,
    private readonly files: ShellFiles,
    private readonly home: Buffer,
  ) {
    super({ read: ignore });
  }

  /**
   * Calls `done` at once, without copying the chunk. That is safe because the SFTP client reuses a buffer
   * only after it gets the reply, and by then the data has been sent to the shell.
   */
  override _write(chunk: Buffer, _encoding: string, done: () => void): void {
    this.splitter.push(chunk);
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.session.close();
    done(error);
  }

  private async receive(request: WireReader): Promise<void> {
    const type = request.byte();
    const id = request.uint32();
    if (type === PACKET.init) {
      const greeting = new WireWriter().byte(PACKET.version).uint32(SFTP_VERSION);
      for (const text of Object.entries(EXTENSIONS).flat()) greeting.bytes(text);
      this.push(greeting.frame());
      return;
    }
    const reply = await this.answer(type, request).catch((error: unknown) => {
      if (error instanceof ShellError) return status(error.status, error.message);
      if (error instanceof ProtocolError) return status(STATUS.failure, error.message);
      this.destroy(error instanceof LinkError ? error : new LinkError(reason(toError(error))));
      return undefined;
    });
    if (!this.destroyed) for (const piece of encodeReply(id, reply ?? status(STATUS.ok))) this.push(piece);
  }

  /** Carries out one request. Undefined means success with no data, and is sent as an OK status. */
  private async answer(type: number, request: WireReader): Promise<Reply | undefined> {
    const { files, folders } = this;
    const path = (): Buffer => {
      const named = Buffer.from(request.bytes());
      return isAbsolutePath(named) ? named : joinPath(this.home, named);
    };
    const opened = (): OpenedFile => {
      const handle = Buffer.from(request.bytes());
      const cut = handle.indexOf('/');
      return { inode: handle.toString('latin1', 0, cut), path: handle.subarray(cut) };
    };
    const done = (work: Promise<void>): Promise<undefined> => work.then(ignore);
    switch (type) {
      case PACKET.open: {
        const file = await files.open(path(), request.uint32(), readAttributes(request));
        return { type: 'handle', handle: Buffer.concat([Buffer.from(file.inode), file.path]) };
      }
      case PACKET.read: {
        const data = await files.read(opened(), request.uint64(), request.uint32());
        return data.length > 0 ? { type: 'data', slices: [data] } : status(STATUS.eof);
      }
      case PACKET.write:
        return done(files.write(opened().path, request.uint64(), request.bytes()));
      case PACKET.close:
        folders.delete(request.text());
        return undefined;
      case PACKET.stat:
      case PACKET.lstat:
        return {
          type: 'attrs',
          attributes: await files.stat(type === PACKET.stat ? 'stat' : 'lstat', path()),
        };
      case PACKET.fstat:
        return { type: 'attrs', attributes: await files.stat('stat', opened().path) };
      case PACKET.setstat:
        return done(files.setAttributes(path(), readAttributes(request)));
      case PACKET.fsetstat:
        return done(files.setAttributes(opened().path, readAttributes(request)));
      case PACKET.opendir: {
        const handle = `${this.nextFolder++}`;
        folders.set(handle, await files.list(path()));
        return { type: 'handle', handle: Buffer.from(handle) };
      }
      case PACKET.readdir: {
        const entries = folders.get(request.text())?.splice(-ENTRIES_PER_REPLY) ?? [];
        return entries.length > 0 ? { type: 'name', entries } : status(STATUS.eof);
      }
      case PACKET.mkdir:
        return done(files.makeFolder(path(), readAttributes(request)));
      case PACKET.remove:
      case PACKET.rmdir:
        return done(files.remove(type === PACKET.rmdir ? 'rmdir' : 'remove', path()));
      case PACKET.realpath:
      case PACKET.readlink: {
        const name = await files.resolve(type === PACKET.realpath ? 'realpath' : 'readlink', path());
        return { type: 'name', entries: [{ name, longName: name, attributes: {} }] };
      }
      case PACKET.rename:
        return done(files.rename(path(), path(), 'fail'));
      case PACKET.symlink:
        return done(files.link('symbolic', request.bytes(), path()));
    }
    switch (type === PACKET.extended && request.text()) {
      case 'posix-rename@openssh.com':
        return done(files.rename(path(), path(), 'replace'));
      case 'hardlink@openssh.com':
        return done(files.link('hard', path(), path()));
      case 'limits@openssh.com':
        return {
          type: 'extendedReply',
          data: new WireWriter().uint64(0).uint64(REQUEST_BYTES).uint64(REQUEST_BYTES).uint64(0).finish(),
        };
      default:
        return status(STATUS.unsupported);
    }
  }
}

/** Starts the shell, and returns a stream that speaks SFTP. Throws if the account has no usable shell. */
export async function startShellSftpServer(start: StartCommand, signal: AbortSignal): Promise<Duplex> {
  const stop = new Canceller();
  const stopListening = onAbort(signal, (cause) => stop.abort(cause));
  const timer = setTimeout(() => stop.abort(new Failure('the shell did not answer')), START_MILLISECONDS);
  let session: HelperSession | undefined;
  try {
    session = await HelperSession.start(start, { sh: script }, stop.signal);
    const [, umask = '22'] = (await session.greeting).output.toString().match(/\numask ([0-7]+)\n$/) ?? [];
    const files = new ShellFiles(session, Number.parseInt(umask, 8));
    const trying = Promise.all([
      files.resolve('realpath', Buffer.from('.')),
      files.stat('stat', Buffer.from('/')),
    ]);
    const [home] = await abortable(trying, stop.signal);
    const server = new ShellSftpServer(session, files, home);
    session.onClose(() => server.destroy());
    return server;
  } catch (error) {
    session?.close();
    throw error;
  } finally {
    clearTimeout(timer);
    stopListening();
  }
}
