import { reason } from '../../base/errors';
import type { Block } from '../../ssh/config/block';
import type { Host } from '../../ssh/config/host';
import { SshConfig } from '../../ssh/config/load';
import { previewHost } from '../../ssh/config/resolve';
import { type Destination, parseDestination } from '../../ssh/destination';
import type { Environment } from '../../ssh/environment';
import { asSsh3, savedSsh3Hosts } from '../../ssh/ssh3-hosts';
import type { HostNotes, Preferences } from '../../storage/preferences';
import type { History } from '../history';
import { bestMatches } from '../widgets/best-matches';

const MAX_PREVIEWS = 500;

export interface HostRow extends HostNotes {
  name: string;
  /** Absent for a host that was typed, and is not in the config. */
  block?: Block;
  /** An SSH3 host, which is saved in config.toml. */
  isSsh3?: boolean;
}

export type HostPreview = (Host & { partial: boolean }) | { problem: string };

export const destinationOf = ({ name, block }: HostRow): Destination =>
  block ? { host: name } : parseDestination(name);

/** The text that the filter searches. It comes from the host's own lines, so nothing needs resolving. */
function searchText({ name, block, tags = [] }: HostRow): string {
  const values = block?.directives
    .filter(({ keyword }) => keyword === 'hostname' || keyword === 'user')
    .map(({ rest }) => rest);
  return [name, ...tags.map((tag) => `#${tag}`), ...(values ?? [])].join(' ');
}

/** The hosts to choose from: pinned ones, then recent ones, then the rest in the config's order. */
export class HostDirectory {
  rows: HostRow[] = [];
  private searchable: { row: HostRow; name: string; text: string }[] | undefined;
  private config: SshConfig | undefined;
  private readonly previews = new Map<string, HostPreview>();

  constructor(
    private readonly environment: Environment,
    private readonly preferences: Preferences,
    private readonly history: History,
  ) {}

  reload(): void {
    this.config = new SshConfig(this.environment);
    this.previews.clear();
    this.reorder();
  }

  reorder(): void {
    const { hosts: recent, typedHosts } = this.history.lists;
    const known = this.config?.hosts ?? new Map<string, Block>();
    const notes = new Map(Object.entries(this.preferences.hosts));
    const ssh3 = savedSsh3Hosts(this.preferences);
    const exists = (name: string): boolean =>
      known.has(name) || typedHosts.includes(name) || ssh3.includes(name);
    const pinned = [...notes.keys()].filter((name) => notes.get(name)?.pinned);
    const first = new Set(
      [
        ...recent.filter((name) => pinned.includes(name)),
        ...pinned,
        ...recent,
        ...typedHosts,
        ...ssh3,
      ].filter(exists),
    );
    const rowFor = (name: string, block: Block | undefined): HostRow =>
      notes.has(name)
        ? {
            name,
            block,
            tags: notes.get(name)?.tags,
            pinned: notes.get(name)?.pinned,
            isSsh3: ssh3.includes(name),
          }
        : { name, block };
    this.rows = [...first].map((name) => rowFor(name, known.get(name)));
    known.forEach((block, name) => {
      if (!first.has(name)) this.rows.push(rowFor(name, block));
    });
    this.searchable = undefined;
  }

  matching(text: string): HostRow[] {
    if (text.trim() === '') return this.rows;
    this.searchable ??= this.rows.map((row) => ({ row, name: row.name, text: searchText(row) }));
    return bestMatches(text, this.searchable).map(({ row }) => row);
  }

  /** Resolves a host without running commands or DNS lookups, so it is safe for every row that scrolls by. */
  preview(row: HostRow): HostPreview {
    if (this.previews.size > MAX_PREVIEWS) this.previews.clear();
    const preview = this.previews.get(row.name) ?? this.resolve(row);
    this.previews.set(row.name, preview);
    return preview;
  }

  /**
   * Whether a host's name now resolves to a different address, port or user. False if that cannot be told
   * without running a command.
   */
  hasMoved(before: Host): boolean {
    const row = this.rows.find(({ name }) => name === before.name);
    const now = row && this.preview(row);
    if (!now || 'problem' in now || now.partial) return false;
    const addressOf = ({ options, destination }: Host): string =>
      JSON.stringify([options.hostName, options.port, options.user, destination.ssh3]);
    return addressOf(now) !== addressOf(before);
  }

  private resolve(row: HostRow): HostPreview {
    try {
      const destination = destinationOf(row);
      return previewHost(
        this.config ?? new SshConfig(this.environment),
        asSsh3(destination, this.preferences) ?? destination,
      );
    } catch (error) {
      return { problem: reason(error) };
    }
  }
}
