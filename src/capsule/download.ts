import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { type FileHandle, link, open, rename, rm } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { errorCode, Failure, ignore, reason } from '../base/errors';
import { atExit } from '../system/at-exit';

/**
 * A download into a file that the user chose. It is written under a hidden name, and gets the real one only
 * when complete.
 */
export class Download {
  private readonly cancelRemovalAtExit: () => void;

  private constructor(
    readonly path: string,
    private readonly partial: string,
    private readonly handle: FileHandle,
  ) {
    // A capsule's download cannot be resumed, so its partial file is of no use after sshdeck has ended.
    this.cancelRemovalAtExit = atExit(() => rmSync(partial, { force: true }));
  }

  static async begin(path: string): Promise<Download> {
    const partial = join(
      dirname(path),
      `.${basename(path).slice(0, 50)}.${randomBytes(4).toString('hex')}.sshdeck-part`,
    );
    const handle = await open(partial, 'wx').catch((error: unknown) => {
      throw new Failure(`write ${path}: ${reason(error)}`);
    });
    return new Download(path, partial, handle);
  }

  readonly write = (chunk: Buffer): Promise<void> => this.handle.writeFile(chunk);

  async commit(): Promise<void> {
    await this.handle.close();
    // A hard link, unlike a rename, fails if the name has been taken meanwhile. Fall back to a rename where
    // the file system has no hard links.
    await link(this.partial, this.path).catch((error: unknown) => {
      if (errorCode(error) === 'EEXIST') throw new Failure(`write ${this.path}: the name is taken`);
      return rename(this.partial, this.path);
    });
  }

  /** Safe to call after `commit`. */
  async discard(): Promise<void> {
    // The file is about to be deleted, so an error in closing it loses nothing.
    await this.handle.close().catch(ignore);
    this.cancelRemovalAtExit();
    await rm(this.partial, { force: true });
  }
}
