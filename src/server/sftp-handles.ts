import fs, { type Dir } from 'node:fs';
import { Failure } from '../base/errors';

export const MAX_OPEN_HANDLES = 1024;

export interface FileHandle {
  descriptor: number;
  /** The path as the guest sees it. */
  path: Buffer;
  writable: boolean;
  read: number;
  written: number;
}

export interface FolderHandle {
  folder: Dir;
  real: Buffer;
}

/** One SFTP session's open files and folders. */
export class Handles {
  private readonly open = new Map<string, FileHandle | FolderHandle>();
  private next = 0;

  constructor(private readonly onClosed: (file: FileHandle) => void) {}

  add(make: () => FileHandle | FolderHandle): Buffer {
    if (this.open.size >= MAX_OPEN_HANDLES) throw new Failure('too many files are open');
    const key = String(this.next++);
    this.open.set(key, make());
    return Buffer.from(key);
  }

  file(handle: Buffer): FileHandle {
    const found = this.open.get(handle.toString());
    if (!found || 'folder' in found) throw new Failure('that is not an open file');
    return found;
  }

  folder(handle: Buffer): FolderHandle {
    const found = this.open.get(handle.toString());
    if (!found || !('folder' in found)) throw new Failure('that is not an open folder');
    return found;
  }

  close(handle: Buffer | string): void {
    const found = this.open.get(handle.toString());
    if (!found) throw new Failure('that is not open');
    this.open.delete(handle.toString());
    if ('folder' in found) {
      found.folder.closeSync();
    } else {
      fs.closeSync(found.descriptor);
      this.onClosed(found);
    }
  }

  closeAll(): void {
    for (const key of this.open.keys()) this.close(key);
  }
}
