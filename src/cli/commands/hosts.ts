import { formatTable } from '../../base/format';
import { SshConfig, userConfigPath } from '../../ssh/config/load';
import { previewHost } from '../../ssh/config/resolve';
import { formatDestination } from '../../ssh/destination';
import { asSsh3, savedSsh3Hosts } from '../../ssh/ssh3-hosts';
import { loadPreferences, preferencesPath } from '../../storage/preferences';
import { pathsFor } from '../../system/paths';
import { environmentFromFlags, type RouteFlags } from '../support/flags';
import { print, printError, printJson, say } from '../support/output';

export function hosts(flags: RouteFlags & { json?: boolean }): number {
  const preferences = loadPreferences(pathsFor(process.env));
  const environment = environmentFromFlags(flags, preferences);
  const config = new SshConfig(environment);
  const problems = new Set<string>();
  const warnings = new Set<string>();
  const aliases = new Set([...config.hosts.keys(), ...savedSsh3Hosts(preferences)]);
  const rows = [...aliases].flatMap((alias) => {
    try {
      const ssh3 = asSsh3({ host: alias }, preferences);
      const host = previewHost(config, ssh3 ?? { host: alias });
      const opening = config.hosts.get(alias)?.opening;
      const { hostName, user, port, proxyJump } = host.options;
      const { tags = [], pinned = false } = preferences.hosts[alias] ?? {};
      const jump = proxyJump.map(formatDestination).join(',') || null;
      for (const warning of host.warnings) warnings.add(warning);
      return {
        name: alias,
        hostname: hostName,
        user,
        port,
        jump,
        tags,
        pinned,
        ssh3: ssh3 !== undefined,
        file: opening?.file ?? preferencesPath(environment.paths),
        line: opening?.line ?? null,
      };
    } catch (error) {
      problems.add((error as Error).message);
      return [];
    }
  });
  const columns = ({ name, hostname, user, port, jump, tags, ssh3 }: (typeof rows)[number]): string[] => [
    name,
    formatDestination({
      host: hostname,
      user,
      port: port === 22 ? undefined : port,
      ssh3: ssh3 ? '' : undefined,
    }),
    [...(jump ? [`via ${jump}`] : []), ...tags.map((tag) => `#${tag}`)].join(' '),
  ];
  if (flags.json) printJson(rows);
  else print(formatTable(rows.map(columns)));
  if (aliases.size === 0 && !flags.json) say(`There are no hosts in ${userConfigPath(environment)}.`);
  for (const warning of warnings) say(`sshdeck: warning: ${warning}`);
  problems.forEach(printError);
  return Number(problems.size > 0);
}
