import { type Preferences, settingsFor } from '../base/preferences';
import { type Destination, formatDestination } from '../ssh/destination';
import type { Pool } from '../ssh/pool';
import type { FileSystem } from './file-system';
import { LocalFileSystem } from './local';
import { filesOver } from './remote/over-ssh';
import type { RemoteFileSystem } from './remote/remote';

/** A host, or undefined for this machine. */
export type Site = Destination | undefined;

export interface HeldSite {
  site: Site;
  fs: FileSystem;
  release(): void;
}

export const siteName = (site: Site): string => (site ? formatDestination(site) : 'local');

/** One file system for each host, shared by panes and transfers, so that one channel is enough. */
export class Sites {
  readonly local: FileSystem;
  private readonly open = new Map<string, { fs: RemoteFileSystem; holders: number }>();

  constructor(
    private readonly pool: Pool,
    private readonly preferences: Preferences,
    { mayBlock = false } = {},
  ) {
    this.local = new LocalFileSystem(pool.environment.paths.home, { ...settingsFor(preferences), mayBlock });
  }

  hold(site: Site): HeldSite {
    if (!site) return { site, fs: this.local, release: () => undefined };
    const name = formatDestination(site);
    const shared = this.open.get(name) ?? {
      fs: filesOver(this.pool.hold(site), settingsFor(this.preferences, name, site.host)),
      holders: 0,
    };
    this.open.set(name, shared);
    shared.holders++;
    let held = true;
    const release = (): void => {
      if (held && --shared.holders === 0) {
        this.open.delete(name);
        shared.fs.close();
      }
      held = false;
    };
    return { site, fs: shared.fs, release };
  }
}
