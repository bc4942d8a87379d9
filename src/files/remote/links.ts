// Works around servers that mishandle symlinks. ProFTPD follows a symlink at the end of a path in LSTAT and
// RENAME, and makes READLINK's answer absolute. Its READDIR and REMOVE are correct. Its greeting looks the
// same as OpenSSH 7's.
import { randomBytes } from 'node:crypto';
import { posix } from 'node:path';
import { allEnded } from '../../base/async';
import { fromKey, isAbsolutePath, joinPath, nameOf, parentOf, pathKey } from '../../base/byte-path';
import { STATUS, StatusError } from '../../sftp/codec';
import { FileError, isDenied, retryOnce, type Stats, unlessRefused } from '../file-system';
import { foldName } from '../name-folding';
import { jobTagOf, partialPath } from '../partial-name';
import { POSIX_PATHS } from '../paths';

/** The raw SFTP requests, whose answers may be wrong about symlinks. */
export interface LinkRequests {
  describe(path: Buffer): string;
  lstat(path: Buffer): Promise<Stats>;
  readlink(path: Buffer): Promise<Buffer>;
  list(folder: Buffer): Promise<Map<string, Stats>>;
  symlink(content: Buffer, path: Buffer): Promise<void>;
  remove(path: Buffer): Promise<void>;
}

export class CheckedLinks {
  private followsLinks: Promise<boolean> | undefined;
  private trialPath: Buffer | undefined;
  /** Listings in progress, by folder, so that all the symlinks in a folder share one. */
  private readonly listings = new Map<string, Promise<Map<string, Stats>>>();

  constructor(private readonly requests: LinkRequests) {}

  async lstat(path: Buffer): Promise<Stats> {
    const [stats, isLink] = await allEnded([this.requests.lstat(path), this.isLink(path)]);
    if (!isLink || stats.kind === 'link') return stats;
    return (await this.listed(path)) ?? { ...stats, kind: 'link', mode: 0o120777 };
  }

  /**
   * Reads a symlink's target, and makes it relative again if the server has made it absolute. That shows as a
   * mismatch with the symlink's listed size, which is the length of the target as it is stored.
   */
  async readlink(path: Buffer): Promise<Buffer> {
    const content = await this.requests.readlink(path);
    if (!isAbsolutePath(content)) return content;
    const { size = 0 } = (await this.listed(path)) ?? {};
    if (size === 0 || size === content.length) return content;
    return fromKey(posix.relative(pathKey(parentOf(path)), pathKey(content)) || '.');
  }

  /**
   * Makes sure that a rename will not follow a symlink. On a server that would, this throws if `from` is a
   * symlink, and removes `to` if that is one.
   */
  async prepareRename(from: Buffer, to: Buffer): Promise<void> {
    const [isFromLink, isToLink] = await allEnded([this.isLink(from), this.isLink(to)]);
    if (!(isFromLink || isToLink) || !(await this.checkFollowing(from, to))) return;
    if (isFromLink) {
      const refusal = new StatusError(STATUS.unsupported, 'this server would rename what the link leads to');
      throw new FileError('rename', this.requests.describe(from), refusal);
    }
    await this.requests.remove(to);
  }

  /**
   * Tests with READLINK. A path with a trailing slash names the symlink's target, and so is never a symlink.
   */
  private async isLink(path: Buffer): Promise<boolean> {
    if (POSIX_PATHS.endsWithSeparator(path)) return false;
    return (await retryOnce(() => this.requests.readlink(path)).catch(unlessRefused)) !== undefined;
  }

  /**
   * The path's stats, from its folder's listing. Undefined if it is not listed, or the listing is denied.
   * Other errors are thrown.
   */
  private async listed(path: Buffer): Promise<Stats | undefined> {
    const folder = parentOf(path);
    const key = pathKey(folder);
    const listing =
      this.listings.get(key) ??
      retryOnce(() => this.requests.list(folder)).finally(() => this.listings.delete(key));
    this.listings.set(key, listing);
    const entries = await listing.catch((error: unknown) =>
      isDenied(error) ? undefined : Promise.reject(error),
    );
    const name = pathKey(nameOf(path));
    // A case-insensitive disk may list the entry under another spelling.
    const isSpelling = ([other]: [string, Stats]): boolean => foldName(other) === foldName(name);
    return entries?.get(name) ?? [...(entries ?? [])].find(isSpelling)?.[1];
  }

  /**
   * Whether the server follows symlinks in LSTAT. Tested once, on a temporary symlink; true if none can be
   * made.
   */
  private checkFollowing(from: Buffer, to: Buffer): Promise<boolean> {
    const { requests } = this;
    // An interrupted test may have left its symlink behind, so the next one reuses the name, and removes it.
    // If `from` is a job's partial file, the name has that job's tag, so a rerun removes it after a kill.
    const name = `link-${randomBytes(4).toString('hex')}`;
    this.trialPath ??= partialPath(POSIX_PATHS, joinPath(parentOf(to), name), jobTagOf(POSIX_PATHS, from));
    const path = this.trialPath;
    const check = async (): Promise<boolean> => {
      await requests.symlink(fromKey('.'), path).catch(unlessRefused);
      const stats = await requests.lstat(path).catch(unlessRefused);
      await retryOnce(() => requests.remove(path)).catch(unlessRefused);
      return stats?.kind !== 'link';
    };
    this.followsLinks ??= check();
    this.followsLinks.catch(() => {
      this.followsLinks = undefined;
    });
    return this.followsLinks;
  }
}
