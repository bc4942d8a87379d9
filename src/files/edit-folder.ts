// The temporary folder in which a remote file is edited. What the editor or the user puts there is never
// removed.
import { createHash } from 'node:crypto';
import { lstatSync, mkdirSync, mkdtempSync, readdirSync, rmdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { pathKey } from '../base/byte-path';
import { emptyOnError } from '../base/errors';
import { printable } from '../base/text';
import { userId } from '../system/accounts';
import { isLocalName } from '../system/local-paths';
import { temporaryFolder } from '../system/paths';

/** The subfolder for sshdeck's own files. It cannot clash with a working copy, whose name never has a `+`. */
const PRIVATE_FOLDER = '.sshdeck+';
/**
 * Swap files of vim and Kate. They record only the changes, so recovering from one needs the edited file too.
 */
const RECOVERY_FILE = /\.(sw[a-p]|kate-swp)$/;
const MAX_NAMES_SHOWN = 3;

const namesIn = (folder: string): string[] => emptyOnError(() => readdirSync(folder)).sort();

/** Checks the owner, because any user can create a folder with a matching name in /tmp. */
function isOwnFolder(path: string): boolean {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  return stats?.isDirectory() === true && stats.uid === (userId() ?? stats.uid);
}

export class EditFolder {
  /** The working copy. */
  readonly file: string;
  private readonly name: string;
  private readonly prefix: string;
  private readonly path: string;

  /**
   * `origin` identifies the remote file. Its hash goes into the folder's name, so that a later edit of it
   * finds this folder.
   */
  constructor(remoteName: Buffer, origin: string) {
    // Keep the end of the name, for its extension, and replace characters that an editor could take for a
    // command.
    const name = remoteName
      .toString()
      .replace(/[^\p{L}\p{N}._-]/gu, '_')
      .slice(-60);
    this.name = isLocalName(pathKey(Buffer.from(name))) ? name : `_${name}_`;
    this.prefix = `sshdeck-edit-${createHash('sha256').update(origin).digest('hex').slice(0, 6)}`;
    this.path = mkdtempSync(join(temporaryFolder(), this.prefix));
    this.file = join(this.path, this.name);
    mkdirSync(join(this.path, PRIVATE_FOLDER));
  }

  privatePath(name: string): string {
    return join(this.path, PRIVATE_FOLDER, name);
  }

  /**
   * Describes the files here that sshdeck did not make, as "NAMES in FOLDER". Undefined if there are none.
   */
  describeLeftovers(): string | undefined {
    return this.describe(this.path);
  }

  /**
   * Like `describeLeftovers`, for the most recent earlier edit of the same remote file that left files
   * behind. The user may not know about them, if that edit ended because its terminal was closed.
   */
  describeEarlierLeftovers(): string | undefined {
    const changedAt = (path: string): number => lstatSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
    return namesIn(temporaryFolder())
      .filter((name) => name.startsWith(this.prefix))
      .map((name) => join(temporaryFolder(), name))
      .filter((path) => path !== this.path && isOwnFolder(path))
      .sort((a, b) => changedAt(b) - changedAt(a))
      .map((path) => this.describe(path))
      .find((text) => text !== undefined);
  }

  removePrivateFiles(): void {
    rmSync(join(this.path, PRIVATE_FOLDER), { recursive: true, force: true });
  }

  /** Removes the working copy, unless a recovery file needs it. */
  removeFile(): void {
    const isNeeded = this.leftoversIn(this.path).some((name) => RECOVERY_FILE.test(name));
    if (!isNeeded) rmSync(this.file, { force: true });
  }

  remove(): void {
    this.removePrivateFiles();
    this.removeFile();
    try {
      rmdirSync(this.path);
    } catch {
      // The folder still holds files of the user's, or is gone already.
    }
  }

  private leftoversIn(folder: string): string[] {
    return namesIn(folder).filter((name) => name !== this.name && name !== PRIVATE_FOLDER);
  }

  private describe(folder: string): string | undefined {
    const names = this.leftoversIn(folder);
    if (names.length === 0) return undefined;
    const more = names.length > MAX_NAMES_SHOWN ? ` and ${names.length - MAX_NAMES_SHOWN} more` : '';
    return printable(`${names.slice(0, MAX_NAMES_SHOWN).join(', ')}${more} in ${folder}`);
  }
}
