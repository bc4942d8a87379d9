import { formatTable } from '../../base/format';
import { SshConfig, userConfigPath } from '../../ssh/config/load';
import { previewHost } from '../../ssh/config/resolve';
import { formatDestination } from '../../ssh/destination';
import { loadPreferences } from '../../storage/preferences';
import { pathsFor } from '../../system/paths';
import { environmentFromFlags, type RouteFlags } from '../support/flags';
import { print, printError, printJson, say } from '../support/output';

export function hosts(flags: RouteFlags & { json?: boolean }): number {
  const preferences = loadPreferences(pathsFor(process.env));
  const environment = environmentFromFlags(flags, preferences);
  const config = new SshConfig(environment);
  const problems = new Set<string>();
  const warnings = new Set<string>();
  const rows = [...config.hosts].flatMap(([alias, block]) => {
    try {
      const host = previewHost(config, { host: alias });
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
        file: block.opening?.file,
        line: block.opening?.line,
      };
    } catch (error) {
      problems.add((error as Error).message);
      return [];
    }
  });
  const columns = ({ name, hostname, user, port, jump, tags }: (typeof rows)[number]): string[] => [
    name,
    formatDestination({ host: hostname, user, port: port === 22 ? undefined : port }),
    [...(jump ? [`via ${jump}`] : []), ...tags.map((tag) => `#${tag}`)].join(' '),
  ];
  if (flags.json) printJson(rows);
  else print(formatTable(rows.map(columns)));
  if (config.hosts.size === 0 && !flags.json) say(`There are no hosts in ${userConfigPath(environment)}.`);
  for (const warning of warnings) say(`sshdeck: warning: ${warning}`);
  problems.forEach(printError);
  return Number(problems.size > 0);
}
