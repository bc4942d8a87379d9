import { fromKey, isAbsolutePath, joinPath } from '../../base/byte-path';
import { printable } from '../../base/text';
import type { FileSystem } from '../../files/file-system';
import { expandGlob } from '../../files/glob';
import type { RemoteFileSystem } from '../../files/remote/remote';
import { unescapeWord } from './words';

export interface SftpSettings {
  quiet: boolean;
  showProgress: boolean;
  /** Flags of get and put that were given for the whole session. */
  transferFlags: string;
  /** Bytes a second, the largest request, and the most requests at once. 0 leaves each to sshdeck. */
  bytesPerSecond: number;
  requestSize: number;
  requests: number;
}

/** What the commands of one `sshdeck sftp` share. Their words are Latin-1, one character for each byte. */
export class SftpShell {
  /** Aborted by Ctrl-C, for the command that is running. */
  signal: AbortSignal = new AbortController().signal;
  folder: Buffer;

  constructor(
    readonly remote: RemoteFileSystem,
    readonly local: FileSystem,
    readonly startFolder: Buffer,
    readonly settings: SftpSettings,
  ) {
    this.folder = startFolder;
  }

  /** As in sftp, a `~` on the server is just a name. */
  remotePath(word: string): Buffer {
    const path = fromKey(unescapeWord(word));
    return isAbsolutePath(path) ? path : joinPath(this.folder, path);
  }

  localPath(word: string): Promise<Buffer> {
    return this.local.resolve(fromKey(unescapeWord(word)));
  }

  /** A pattern that matches nothing stands for itself, and fails as a name. */
  async remoteMatches(word: string): Promise<Buffer[]> {
    const found = await expandGlob(this.remote, fromKey(word.replace(/^~/, './~')), this.folder);
    return found.length > 0 ? found : [this.remotePath(word)];
  }

  print(...parts: (string | Buffer)[]): void {
    process.stdout.write(
      `${parts.map((part) => (typeof part === 'string' ? part : printable(part))).join('')}\n`,
    );
  }

  /** What sftp says about each step unless it is quiet. */
  mention(...parts: (string | Buffer)[]): void {
    if (!this.settings.quiet) this.print(...parts);
  }
}
