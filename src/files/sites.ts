import { RefCount } from '../base/ref-count';
import type { Pool } from '../ssh/pool';
import { type Preferences, settingsFor } from '../storage/preferences';
import type { FileSystem } from './file-system';
import { LocalFileSystem } from './local';
import { filesOver } from './remote/over-ssh';
import type { RemoteFileSystem } from './remote/remote';
import { LOCAL, type Site, siteName } from './site';

export interface HeldSite {
  site: Site;
  fs: FileSystem;
  release(): void;
}

/** One file system for each host, shared by panes and transfers, so that one channel is enough. */
export class Sites {
  readonly local: LocalFileSystem;
  private readonly open = new Map<string, { fs: RemoteFileSystem; holders: RefCount }>();

  constructor(
    private readonly pool: Pool,
    private readonly preferences: Preferences,
    { mayBlock = false } = {},
  ) {
    this.local = new LocalFileSystem(pool.environment.paths.home, { ...settingsFor(preferences), mayBlock });
  }

  hold(site: Site): HeldSite {
    if (site === LOCAL) return { site, fs: this.local, release: () => undefined };
    const name = siteName(site);
    let shared = this.open.get(name);
    if (!shared) {
      const fs = filesOver(this.pool.hold(site), settingsFor(this.preferences, name, site.host));
      const close = (): void => {
        this.open.delete(name);
        fs.close();
      };
      shared = { fs, holders: new RefCount(close) };
      this.open.set(name, shared);
    }
    return { site, fs: shared.fs, release: shared.holders.hold() };
  }
}
