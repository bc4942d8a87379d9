import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { Failure, reason, UsageError } from '../../base/errors';
import { plural } from '../../base/format';

import { parseForward } from '../../ssh/config/forwards';
import { environmentFor } from '../../ssh/environment';
import { batchPrompter } from '../../ssh/prompter';
import { DaemonClient } from '../../tunnels/daemon/client';
import { FieldError } from '../../tunnels/fields';
import { asWritten, type TunnelEntry, TunnelsFile } from '../../tunnels/file';
import { entryForForward } from '../../tunnels/from-ssh';
import { harvestFile, harvestSshConfig, usualFiles } from '../../tunnels/import';
import { describeRoute, parseTunnel } from '../../tunnels/saved';
import { chooseTunnels } from '../support/choose-tunnels';
import { environmentFromFlags, type RouteFlags } from '../support/flags';
import { print, say } from '../support/output';

type AddFlags = Partial<
  Record<
    | 'L'
    | 'R'
    | 'D'
    | 'host'
    | 'mode'
    | 'local'
    | 'remote'
    | 'user'
    | 'port'
    | 'identity'
    | 'group'
    | 'keepAlive'
    | 'dnsServer',
    string
  >
> &
  Partial<Record<'subnet' | 'exclude' | 'dnsDomain', string[]>> & { autoNets?: boolean; dns?: boolean };

/** The background process has a working folder of its own. A leading ~ is expanded when the file is read. */
const anchored = (path: string): string => (path.startsWith('~') ? path : resolve(path));

function routeFromFlags(flags: AddFlags): TunnelEntry {
  const [kind, ...others] = (['L', 'R', 'D'] as const).filter((flag) => flags[flag] !== undefined);
  if (!kind) {
    const { subnet: subnets, exclude, autoNets, dns, dnsServer, dnsDomain } = flags;
    const mode = flags.mode ?? (subnets || autoNets ? 'subnet' : undefined);
    if (!mode && !flags.local && !flags.remote)
      throw new UsageError('say what to forward, with -L, -R, -D, --subnet or --mode');
    const local = mode === 'mount' && flags.local ? anchored(flags.local) : asWritten(flags.local);
    return {
      mode,
      local,
      remote: asWritten(flags.remote),
      subnets,
      exclude,
      auto_nets: autoNets,
      dns,
      dns_server: dnsServer,
      dns_domains: dnsDomain,
    };
  }
  if (others.length > 0 || flags.mode || flags.local || flags.remote)
    throw new UsageError('a tunnel takes one of -L, -R, -D, or --local and --remote');
  try {
    return entryForForward(kind, parseForward(flags[kind] ?? '', kind));
  } catch (error) {
    throw new UsageError(`-${kind}: ${reason(error)}`);
  }
}

export function add(name: string, host: string | undefined, flags: AddFlags): number {
  const file = new TunnelsFile(environmentFor(process.env));
  if (file.tunnels.some((tunnel) => tunnel.name === name))
    throw new Failure(`add ${name}: there is already a tunnel with that name`);
  const { user, group, identity } = flags;
  const entry: TunnelEntry = {
    name,
    host: host ?? flags.host,
    ...routeFromFlags(flags),
    user,
    port: asWritten(flags.port),
    identity: identity && anchored(identity),
    group,
    keep_alive: asWritten(flags.keepAlive),
  };
  try {
    say(`Saved ${name}: ${describeRoute(file.save(entry))}. "sshdeck tunnel up ${name}" starts it.`);
  } catch (error) {
    throw error instanceof FieldError ? new UsageError(`add ${name}: ${error.message}`) : error;
  }
  return 0;
}

export async function remove(names: string[]): Promise<number> {
  const environment = environmentFor(process.env);
  const { tunnels, problems } = new TunnelsFile(environment);
  const daemon = new DaemonClient(environment, batchPrompter());
  await daemon.refresh();
  for (const { name } of chooseTunnels(tunnels, names, {}, problems)) {
    new TunnelsFile(environment).remove(name);
    await daemon.down(name);
    say(`Removed ${name}.`);
  }
  return 0;
}

export function importAll(files: string[], flags: RouteFlags & { dryRun?: boolean }): number {
  const environment = environmentFromFlags(flags);
  const missing = files.find((path) => !existsSync(path));
  if (missing) throw new Failure(`read ${missing}: no such file`);
  const harvests = (files.length > 0 ? files : usualFiles(environment)).map((path) =>
    harvestFile(path, environment),
  );
  if (files.length === 0) harvests.push(harvestSshConfig(environment));
  let file = new TunnelsFile(environment);
  const taken = new Map(file.tunnels.map((tunnel) => [tunnel.name, describeRoute(tunnel)]));
  let added = 0;
  for (const { source, entries, passedOver } of harvests) {
    for (const entry of entries) {
      try {
        const tunnel = parseTunnel(entry, file.around);
        const route = describeRoute(tunnel);
        if (taken.has(tunnel.name))
          throw new Failure(
            taken.get(tunnel.name) === route ? 'it is already saved' : 'another tunnel has that name',
          );
        if (!flags.dryRun) file.save(entry);
        file = new TunnelsFile(environment);
        taken.set(tunnel.name, route);
        print([`${tunnel.name}  ${route}  (from ${source})`]);
        added++;
      } catch (error) {
        passedOver.push(`${entry.name}: ${reason(error)}`);
      }
    }
    for (const why of passedOver) say(`passed over: ${why}`);
  }
  say(`${flags.dryRun ? 'Would add' : 'Added'} ${plural(added, 'tunnel')} to ${file.path}.`);
  return 0;
}
