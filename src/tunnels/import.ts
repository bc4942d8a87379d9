import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { reason } from '../base/errors';
import { escapeGlob } from '../base/glob';
import { expandInclude } from '../ssh/config/include';
import { SshConfig } from '../ssh/config/load';
import { previewHost } from '../ssh/config/resolve';
import type { Environment } from '../ssh/environment';
import { readTextFile } from '../storage/text-file';
import { expandHome } from '../system/paths';
import { type TunnelEntry, TunnelsFile } from './file';
import { entriesForHost } from './from-ssh';
import { fromSshuttle } from './from-sshuttle';

/** The tunnels found in one file of another program. */
export interface ImportedTunnels {
  source: string;
  entries: TunnelEntry[];
  /** What could not be imported, and why. */
  skipped: string[];
}

function fromBoring(path: string, environment: Environment): ImportedTunnels {
  const file = new TunnelsFile(environment, path);
  const withKeepAlive = (entry: TunnelEntry): TunnelEntry => ({
    ...entry,
    keep_alive: entry.keep_alive ?? file.around.keepAlive,
  });
  return {
    source: path,
    entries: file.tunnels.map(({ name }) => withKeepAlive(file.entryOf(name))),
    skipped: file.problems.map(reason),
  };
}

export function importSshConfig(environment: Environment): ImportedTunnels {
  const config = new SshConfig(environment);
  const imported: ImportedTunnels = { source: 'the ssh config', entries: [], skipped: [] };
  const seen = new Set<string>();
  for (const host of config.hosts.keys()) {
    try {
      for (const entry of entriesForHost(previewHost(config, { host }))) {
        // Import a block's forward once, even if its Host line has several aliases.
        const key = JSON.stringify([config.hosts.get(host)?.order, entry.mode, entry.local, entry.remote]);
        if (!seen.has(key)) imported.entries.push(entry);
        seen.add(key);
      }
    } catch (error) {
      imported.skipped.push(reason(error));
    }
  }
  return imported;
}

export function importFile(path: string, environment: Environment): ImportedTunnels {
  return path.endsWith('.toml') || /^\s*\[\[/m.test(readTextFile(path)?.text ?? '')
    ? fromBoring(path, environment)
    : { source: path, ...fromSshuttle(path, environment.paths.home) };
}

/** The files of boring and sshuttle that exist in their default locations. */
export function usualFiles({ variables, paths }: Environment): string[] {
  const boring = [
    expandHome(variables.BORING_CONFIG ?? '', paths.home),
    join(dirname(paths.config), 'boring', '.boring.toml'),
    join(paths.home, '.boring.toml'),
  ];
  const sshuttle = expandInclude(join(escapeGlob(paths.home), '.sshuttle', '*.conf'));
  return [...new Set([...boring, ...sshuttle])].filter((path) => path && existsSync(path));
}
