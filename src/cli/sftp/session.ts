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
  /** The bandwidth limit. For this and the next two (sftp's -B and -R), 0 means sshdeck's default. */
  bytesPerSecond: number;
  requestSize: number;
  requests: number;
}

/**
 * The state that the commands of one `sshdeck sftp` share. Their words are decoded as Latin-1, so that each
 * byte is one character.
 */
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

  /** Expands a glob pattern. One that matches nothing is kept as a name, and fails later as missing. */
  async remoteMatches(word: string): Promise<Buffer[]> {
    const found = await expandGlob(this.remote, fromKey(word.replace(/^~/, './~')), this.folder);
    return found.length > 0 ? found : [this.remotePath(word)];
  }

  print(...parts: (string | Buffer)[]): void {
    process.stdout.write(
      `${parts.map((part) => (typeof part === 'string' ? part : printable(part))).join('')}\n`,
    );
  }

  /** Prints one of sftp's progress messages, unless quiet. */
  mention(...parts: (string | Buffer)[]): void {
    if (!this.settings.quiet) this.print(...parts);
  }
}
