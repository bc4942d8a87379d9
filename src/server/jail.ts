import { isInside, joinPath, nameOf, normalizePath, parentOf } from '../base/byte-path';
import { errorCode, Failure } from '../base/errors';
import { realPathWithSlashes } from '../system/disks';
import { isLocalWay } from '../system/local-paths';

const TOP = Buffer.from('/');

export class Denied extends Failure {
  readonly code = 'EACCES';
}

/**
 * A folder that stands as the root for a guest. Every method is synchronous, as is what callers do with
 * the result, so no other guest can swap a link in between the check and the use.
 */
export class Jail {
  readonly root: Buffer;

  constructor(folder: string) {
    this.root = realPathWithSlashes(folder);
  }

  /** The guest's own spelling of a path, with every `..` resolved and none left at the top. */
  static visible(path: Buffer): Buffer {
    return normalizePath(joinPath(TOP, path));
  }

  /** The real path of something that exists, through links as long as they end up inside. */
  follow(path: Buffer): Buffer {
    this.checkSpelling(path);
    const real = realPathWithSlashes(joinPath(this.root, Jail.visible(path).subarray(1)));
    if (!isInside(real, this.root)) throw new Denied('it leads outside the shared folder');
    return real;
  }

  /** The real path of a name itself, which may be a link or may not exist yet. */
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

  /** For opening with O_NOFOLLOW, which refuses the dangling link that this may give. */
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
    if (!isLocalWay(path)) throw new Denied('that name is not allowed here');
  }
}
