import { SshConfig } from '../../ssh/config/load';
import { formatOptions } from '../../ssh/config/options';
import { resolveHost } from '../../ssh/config/resolve';
import { type Destination, parseDestination } from '../../ssh/destination';
import { asSsh3 } from '../../ssh/ssh3-hosts';
import { currentPreferences } from '../../storage/preferences';
import { environmentFromFlags, type RouteFlags } from '../support/flags';
import { print, say } from '../support/output';

export async function printConfig(destination: Destination, flags: RouteFlags): Promise<number> {
  const environment = environmentFromFlags(flags);
  const ssh3 = asSsh3(destination, currentPreferences(environment.paths));
  const host = await resolveHost(new SshConfig(environment), ssh3 ?? destination);
  print([`host ${destination.host}`, ...formatOptions(host.options).map((option) => option.join(' '))]);
  for (const warning of host.warnings) say(`sshdeck: warning: ${warning}`);
  if (host.needsOpenSsh) say(`This host uses the system's ssh: ${host.needsOpenSsh}.`);
  return 0;
}

export const config = (name: string, flags: RouteFlags): Promise<number> =>
  printConfig(parseDestination(name), flags);
