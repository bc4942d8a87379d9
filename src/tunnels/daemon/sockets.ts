import { existsSync } from 'node:fs';
import type { Server, Socket } from 'node:net';
import { dirname } from 'node:path';
import { ignore } from '../../base/errors';
import { listenOn } from '../../net/endpoint';
import { type Paths, privateFolder } from '../../system/paths';
import { listenPrivately } from '../../system/private-socket';
import { clearStaleSocket } from '../modes/local-listener';
import { persistentFolders, socketIn } from './locations';

/** The sockets that the background process listens on. */
export class Sockets {
  /** The folder of the main socket, which survives a logout. */
  folder = '';
  private readonly servers = new Map<string, Pick<Server, 'close'>>();

  constructor(
    private readonly paths: Paths,
    private readonly onSocket: (socket: Socket) => void,
  ) {}

  get isOpen(): boolean {
    return this.servers.size > 0;
  }

  async open(): Promise<void> {
    const [best = '', fallback] = persistentFolders(this.paths);
    // Fall back on the second folder, since not every file system can hold a socket.
    this.folder = await this.listenIn(best).catch((error: unknown) =>
      fallback ? this.listenIn(fallback) : Promise.reject(error),
    );
    // Listen in the runtime folder too, if possible. The first release looks only there, and would otherwise
    // start a second daemon.
    if (this.paths.runtime !== this.folder) await this.listenIn(this.paths.runtime).catch(ignore);
  }

  /** Listens again if the socket file has been deleted, as by a cleaner of temporary files. */
  async repair(): Promise<void> {
    const path = socketIn(this.folder, this.paths);
    // If the whole state folder has been deleted, it is not recreated.
    if (!this.isOpen || existsSync(path) || !existsSync(dirname(this.folder))) return;
    this.servers.get(path)?.close();
    await this.listenIn(this.folder);
  }

  close(): void {
    for (const server of this.servers.values()) server.close();
    this.servers.clear();
  }

  private async listenIn(folder: string): Promise<string> {
    const path = socketIn(privateFolder(folder), this.paths);
    await clearStaleSocket(path);
    const listening = listenPrivately(path, this.onSocket, (address, accept) =>
      listenOn({ path: address }, accept),
    );
    this.servers.set(path, await listening);
    return folder;
  }
}
