import { isInside, joinPath, nameOf, normalizePath, parentOf } from '../base/byte-path';
import { errorCode, Failure } from '../base/errors';
import { realPathWithSlashes } from '../system/disks';
import { hasOnlyLocalNames } from '../system/local-paths';

const TOP = Buffer.from('/');

export class Denied extends Failure {
  readonly code = 'EACCES';
}

/**
 * Confines a guest to one folder, which the guest sees as the root. Every method is synchronous, as is what
 * callers do with the result, so no other guest can swap in a symlink between the check and the use.
 */
export class Jail {
  readonly root: Buffer;

  constructor(folder: string) {
    this.root = realPathWithSlashes(folder);
  }

  /** The path as the guest sees it: absolute, with every `..` resolved. */
  static visible(path: Buffer): Buffer {
    return normalizePath(joinPath(TOP, path));
  }

  /** The real path of something that exists. Symlinks are followed, and must end inside the jail. */
  follow(path: Buffer): Buffer {
    this.checkSpelling(path);
    const real = realPathWithSlashes(joinPath(this.root, Jail.visible(path).subarray(1)));
    if (!isInside(real, this.root)) throw new Denied('it leads outside the shared folder');
    return real;
  }

  /** The real path of a directory entry, without following it. It may be a symlink, or not exist yet. */
  entry(path: Buffer): Buffer {
    this.checkSpelling(path);
    const visible = Jail.visible(path);
    return joinPath(this.follow(parentOf(visible)), nameOf(visible));
  }

  /** Like `entry`, for a change that must not be made to the root itself. */
  child(path: Buffer): Buffer {
    if (Jail.visible(path).equals(TOP)) throw new Denied('it is the shared folder itself');
    return this.entry(path);
  }

  /**
   * `follow`, or `entry` if the path does not exist. The result may be a dangling symlink, so open it with
   * O_NOFOLLOW.
   */
  followOrEntry(path: Buffer): Buffer {
    try {
      return this.follow(path);
    } catch (error) {
      if (errorCode(error) !== 'ENOENT') throw error;
      return this.entry(path);
    }
  }

  toVisible(real: Buffer): Buffer {
    return Jail.visible(real.subarray(this.root.length));
  }

  /** On Windows, some names lead to another folder, a drive, a device or a hidden stream. */
  private checkSpelling(path: Buffer): void {
    if (!hasOnlyLocalNames(path)) throw new Denied('that name is not allowed here');
  }
}
