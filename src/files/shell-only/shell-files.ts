// A server's files, accessed through files.sh. Each method is one SFTP operation, and fails with the status
// that SFTP would.
import { fromKey, pathKey } from '../../base/byte-path';
import { parseMode } from '../../base/file-mode';
import { ProtocolError } from '../../net/wire';
import { type Attributes, type NameEntry, OPEN, STATUS } from '../../sftp/codec';
import type { HelperRequest, HelperSession } from '../helper/session';

/** About two million entries. */
const MAX_LISTING_BYTES = 256 * 1024 * 1024;
/** A router may take minutes to read and sort a large folder, and prints nothing meanwhile. */
const LISTING_SECONDS = 600;

/** The exit status by which `op_read` reports that the file was replaced. */
const REPLACED = 2;

export interface OpenedFile {
  path: Buffer;
  /** The inode number, to detect that another file has taken the path. Empty if it is not known. */
  inode: string;
}

/** A request that the shell could not carry out. */
export class ShellError extends Error {
  readonly status: number;

  /**
   * Derives an SFTP status from a program's error message, as a shell gives no errno. The cause is the
   * message's last part.
   */
  constructor(printed: string) {
    const [last = '', program] = printed.trim().split(/: |\n/).reverse();
    const cause = (/^(command )?not found$/.test(last) ? `the server has no ${program}` : last).slice(0, 200);
    super(cause.toLowerCase());
    const isMissing = /^(no such file|not a directory|directory nonexistent|nonexistent directory)/i.test(
      cause,
    );
    const isDenied = /^(permission denied|operation not permitted|read-only file system)/i.test(cause);
    if (isMissing) this.status = STATUS.missing;
    else if (isDenied) this.status = STATUS.denied;
    else this.status = STATUS.failure;
  }
}

function parseAttributes(line: string): Attributes {
  const [, mode, uid, gid, size, time] = line.match(/^(\S{10})\S? (\d+) (\d+) (\d+) (-?\d+)\n?$/) ?? [];
  if (mode === undefined) throw new ProtocolError("the server's shell described a file in an unknown way");
  const mtime = Number(time);
  return {
    mode: parseMode(mode),
    uid: Number(uid),
    gid: Number(gid),
    size: Number(size),
    mtime,
    atime: mtime,
  };
}

/** A line of `ls -ln --full-time` in UTC. A device has two numbers in the place of a size. */
const LS_LINE = /^(\S+) +\d+ +(\d+) +(\d+) +(\d+)(?:, +\d+)? (\d{4}-\d\d-\d\d) (\d\d:\d\d:\d\d)/;

/**
 * Converts a line of `ls` to the format of `describe` in files.sh. A line already in that format is returned
 * as it is.
 */
function asDescribed(line: string): string {
  const [, mode, uid, gid, size, day, time] = line.match(LS_LINE) ?? [];
  return mode === undefined ? line : `${mode} ${uid} ${gid} ${size} ${Date.parse(`${day}T${time}Z`) / 1000}`;
}

/** Parses the output of `op_list`. If a name appears twice, the later line wins. */
export function parseListing(output: Buffer): NameEntry[] {
  const entries = new Map<string, NameEntry>();
  let at = 0;
  const readUpTo = (separator: string): string => {
    const end = output.indexOf(separator, at);
    if (end < 0) throw new ProtocolError("the server's shell listed a folder in an unknown way");
    const text = output.toString('latin1', at, end);
    at = end + 1;
    return text;
  };
  while (at < output.length) {
    const names: string[] = [];
    for (let name = readUpTo('/'); name !== ''; name = readUpTo('/')) names.push(name);
    for (const name of names) {
      const line = asDescribed(readUpTo('\n'));
      const attributes = parseAttributes(line);
      entries.set(name, { name: fromKey(name), longName: fromKey(`${line} ${name}`), attributes });
    }
  }
  return [...entries.values()];
}

/**
 * A mode for chmod. It has five digits, since with fewer GNU's chmod never clears a folder's set-group-id
 * bit.
 */
const octal = (mode: number): string => (mode & 0o7777).toString(8).padStart(5, '0');

export class ShellFiles {
  constructor(
    private readonly session: HelperSession,
    private readonly umask: number,
  ) {}

  async stat(kind: 'stat' | 'lstat', path: Buffer): Promise<Attributes> {
    return parseAttributes(pathKey(await this.run([kind, path])));
  }

  async list(path: Buffer): Promise<NameEntry[]> {
    return parseListing(
      await this.run(['list', path], { maxOutputBytes: MAX_LISTING_BYTES, seconds: LISTING_SECONDS }),
    );
  }

  async resolve(kind: 'realpath' | 'readlink', path: Buffer): Promise<Buffer> {
    return (await this.run([kind, path])).subarray(0, -1);
  }

  /**
   * Checks or creates the file. Nothing stays open on the server: each read and write opens the path again.
   */
  async open(path: Buffer, flags: number, { mode = 0o666 }: Attributes): Promise<OpenedFile> {
    if (flags & OPEN.exclusive) return this.create(path, mode);
    let inode: string;
    try {
      inode = pathKey(await this.run(['check', path, flags & OPEN.write ? '-w' : '-r']));
    } catch (error) {
      if (!(flags & OPEN.create && error instanceof ShellError && error.status === STATUS.missing))
        throw error;
      return this.create(path, mode);
    }
    if (flags & OPEN.truncate) await this.setAttributes(path, { size: 0 });
    return { path, inode: inode.match(/^\d+/)?.[0] ?? '' };
  }

  async read({ path, inode }: OpenedFile, offset: number, length: number): Promise<Buffer> {
    const { status, output } = await this.session.ask({
      words: ['read', path, offset, length, ...(inode ? [inode] : [])],
      maxOutputBytes: length + 1,
    });
    if (status !== 0)
      throw new ShellError(status === REPLACED ? 'it was replaced while it was being read' : '');
    return output;
  }

  async write(path: Buffer, offset: number, data: Buffer): Promise<void> {
    await this.run(['write', path, offset], { input: [data] });
  }

  async setAttributes(path: Buffer, { size, uid, gid, mode, mtime }: Attributes): Promise<void> {
    if (size !== undefined) await this.run(['truncate', path, size]);
    if (uid !== undefined) await this.run(['chown', path, `${uid}:${gid}`]);
    if (mode !== undefined) await this.run(['chmod', path, octal(mode)]);
    if (mtime === undefined) return;
    const stamp = new Date(mtime * 1000)
      .toISOString()
      .replace(/:(\d\d)\..*/, '.$1')
      .replace(/[-T:]/g, '');
    await this.run(['touch', path, stamp]);
  }

  async makeFolder(path: Buffer, { mode = 0o777 }: Attributes): Promise<void> {
    await this.run(['mkdir', path, ((this.umask | ~mode) & 0o777).toString(8)]);
  }

  async remove(kind: 'remove' | 'rmdir', path: Buffer): Promise<void> {
    await this.run([kind, path]);
  }

  async rename(from: Buffer, to: Buffer, ifTaken: 'replace' | 'fail'): Promise<void> {
    await this.run(['rename', from, to, ifTaken]);
  }

  async link(kind: 'symbolic' | 'hard', existing: Buffer, path: Buffer): Promise<void> {
    await this.run(['link', existing, path, ...(kind === 'symbolic' ? ['-s'] : [])]);
  }

  private async create(path: Buffer, mode: number): Promise<OpenedFile> {
    const described = pathKey(await this.run(['create', path, octal(mode & ~this.umask)]));
    if (described) {
      // A default ACL decided the file's mode, so limit `mode` to what the ACL gave. A shell never creates a
      // file as executable, so assume that the ACL allows execute wherever it allows read.
      const given = (parseAttributes(described).mode ?? 0) & 0o777;
      await this.run(['chmod', path, octal(mode & (given | ((given & 0o444) >> 2)))]).catch(
        (error: unknown) => (error instanceof ShellError ? undefined : Promise.reject(error)),
      );
    }
    return { path, inode: '' };
  }

  private async run(words: HelperRequest['words'], rest?: Omit<HelperRequest, 'words'>): Promise<Buffer> {
    // A shell would drop a NUL, and so act on a different name.
    if (words.some((word) => typeof word === 'object' && (word.length === 0 || word.includes(0))))
      throw new ShellError('No such file');
    const { status, output } = await this.session.ask({ words, ...rest });
    if (status !== 0) throw new ShellError(output.toString());
    return output;
  }
}
