import { RefCount } from '../base/ref-count';
import type { Link, Pool } from '../ssh/pool';
import { type Preferences, settingsFor } from '../storage/preferences';
import type { FileSystem } from './file-system';
import { LocalFileSystem } from './local/local';
import { filesOver } from './remote/over-ssh';
import type { RemoteFileSystem } from './remote/remote';
import { asUser, LOCAL, type Site, siteLabel, siteName } from './site';

export interface HeldSite {
  site: Site;
  fs: FileSystem;
  release(): void;
}

/**
 * Keeps one reference-counted file system for each host, so that panes and transfers share one SFTP channel.
 */
export class Sites {
  readonly local: LocalFileSystem;
  private readonly open = new Map<string, { fs: RemoteFileSystem; link: Link; holders: RefCount }>();

  constructor(
    private readonly pool: Pool,
    private readonly preferences: Preferences,
    private readonly options: { mayBlock?: boolean; connections?: number } = {},
  ) {
    const { mayBlock = false } = options;
    this.local = new LocalFileSystem(pool.environment.paths.home, { ...settingsFor(preferences), mayBlock });
  }

  /** Whether any site is connected as root, through sudo. */
  get hasRoot(): boolean {
    return [...this.open.values()].some(({ fs }) => fs.isRoot && fs.isConnected);
  }

  hold(site: Site): HeldSite {
    if (site === LOCAL) return { site, fs: this.local, release: () => undefined };
    const name = siteLabel(site);
    let shared = this.open.get(name);
    if (!shared || shared.link.isRetired) {
      const link = this.pool.hold(asUser(site));
      const settings = settingsFor(this.preferences, siteName(site), site.host);
      const fs = filesOver(link, {
        ...settings,
        connections: this.options.connections ?? settings.connections,
        sudo: site.sudo ? { label: name, prompter: this.pool.prompter } : undefined,
      });
      const close = (): void => {
        if (this.open.get(name)?.fs === fs) this.open.delete(name);
        fs.close();
      };
      shared = { fs, link, holders: new RefCount(close) };
      this.open.set(name, shared);
    }
    return { site, fs: shared.fs, release: shared.holders.hold() };
  }
}
