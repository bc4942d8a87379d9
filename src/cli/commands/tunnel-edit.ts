import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { Failure, reason, UsageError } from '../../base/errors';
import { plural } from '../../base/format';
import { escapeGlob } from '../../base/glob';
import { parseForward } from '../../ssh/config/forwards';
import { environmentFor } from '../../ssh/environment';
import { batchPrompter } from '../../ssh/prompter';
import { writeAtomically } from '../../storage/atomic-write';
import { withEditLock } from '../../storage/edit-lock';
import { runEditor } from '../../system/editor';
import { DaemonClient } from '../../tunnels/daemon/client';
import { FieldError } from '../../tunnels/fields';
import { asWritten, type TunnelEntry, TunnelsFile, tunnelsPath } from '../../tunnels/file';
import { entryForForward } from '../../tunnels/from-ssh';
import { importFile, importSshConfig, usualFiles } from '../../tunnels/import';
import { describeRoute, parseTunnel, type SavedTunnel } from '../../tunnels/saved';
import { isActive } from '../../tunnels/status';
import { chooseTunnels } from '../support/choose-tunnels';
import { environmentFromFlags, type RouteFlags } from '../support/flags';
import { print, printError, say } from '../support/output';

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
  Partial<Record<'subnet' | 'exclude' | 'dnsDomain', string[]>> &
  Partial<Record<'autoNets' | 'dns' | 'containers', boolean>>;

const NEW_FILE =
  '# [[tunnels]]\n# name = "db"\n# host = "gate"\n# local = 5432\n# remote = "db.internal:5432"\n';
const ROUTE_KEYS = [
  'local',
  'remote',
  'subnets',
  'exclude',
  'auto_nets',
  'dns',
  'dns_server',
  'dns_domains',
  'containers',
];

/**
 * Paths are saved as absolute, since the daemon has a different working directory. A leading ~ is expanded
 * when the file is read.
 */
const absolutePath = (path: string): string => (path.startsWith('~') ? path : resolve(path));

function routeFromFlags(flags: AddFlags, presentMode?: string): TunnelEntry {
  const [kind, ...others] = (['L', 'R', 'D'] as const).filter((flag) => flags[flag] !== undefined);
  if (!kind) {
    const { subnet: subnets, exclude, autoNets, dns, dnsServer, dnsDomain, containers } = flags;
    const mode = flags.mode ?? (subnets || autoNets ? 'subnet' : undefined);
    if (!mode && !presentMode && !flags.local && !flags.remote)
      throw new UsageError('say what to forward, with -L, -R, -D, --subnet or --mode');
    const local =
      (mode ?? presentMode) === 'mount' && flags.local ? absolutePath(flags.local) : asWritten(flags.local);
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
      containers,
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

function entryFromFlags(flags: AddFlags, presentMode?: string): TunnelEntry {
  const { host, user, group, identity } = flags;
  return {
    host,
    ...routeFromFlags(flags, presentMode),
    user,
    port: asWritten(flags.port),
    identity: identity && absolutePath(identity),
    group,
    keep_alive: asWritten(flags.keepAlive),
  };
}

function save(file: TunnelsFile, entry: TunnelEntry, replacing?: string): SavedTunnel {
  try {
    return file.save(entry, replacing);
  } catch (error) {
    throw error instanceof FieldError
      ? new UsageError(`${replacing ? 'edit' : 'add'} ${entry.name}: ${error.message}`)
      : error;
  }
}

/** Warns of -F, -J, -o and -i. They can only have come before the word `tunnel`, and are not saved. */
function warnOfUnsaved(flags: AddFlags): void {
  for (const flag of ['F', 'J', 'o', 'i'].filter((name) => name in flags))
    say(`sshdeck: -${flag} before "tunnel" is not saved with the tunnel`);
}

export function add(name: string, host: string | undefined, flags: AddFlags): number {
  warnOfUnsaved(flags);
  const file = new TunnelsFile(environmentFor(process.env));
  if (file.tunnels.some((tunnel) => tunnel.name === name))
    throw new Failure(`add ${name}: there is already a tunnel with that name`);
  const saved = save(file, { name, ...entryFromFlags({ ...flags, host: host ?? flags.host }) });
  say(`Saved ${name}: ${describeRoute(saved)}. "sshdeck tunnel up ${name}" starts it.`);
  return 0;
}

/** Changes only the keys that flags were given for. Changing the mode removes the old mode's keys. */
function editByFlags(file: TunnelsFile, name: string, flags: AddFlags): void {
  warnOfUnsaved(flags);
  const [{ mode, name: found } = { mode: '', name }] = chooseTunnels(
    file.tunnels,
    [escapeGlob(name)],
    {},
    file.problems,
  );
  const given = Object.fromEntries(
    Object.entries(entryFromFlags(flags, mode)).filter(([, value]) => value !== undefined),
  );
  const dropped =
    given.mode && given.mode !== mode ? Object.fromEntries(ROUTE_KEYS.map((key) => [key, undefined])) : {};
  say(`Saved ${found}: ${describeRoute(save(file, { name: found, ...dropped, ...given }, found))}.`);
}

export async function edit(name: string | undefined, flags: AddFlags): Promise<number> {
  const environment = environmentFor(process.env);
  const path = tunnelsPath(environment.paths);
  if (Object.values(entryFromFlags(flags, 'local')).some((value) => value !== undefined)) {
    if (name === undefined) throw new UsageError('name the tunnel that the flags are for');
    editByFlags(new TunnelsFile(environment), name, flags);
  } else {
    if (!existsSync(path))
      withEditLock(path, () => {
        if (!existsSync(path)) writeAtomically(path, NEW_FILE);
      });
    await runEditor(path, environment.variables);
  }
  const { tunnels, problems } = new TunnelsFile(environment);
  const daemon = new DaemonClient(environment, batchPrompter());
  await daemon.refresh();
  for (const { tunnel } of daemon.statuses.filter(isActive)) {
    const saved = tunnels.find((each) => each.name === tunnel.name);
    if (saved && JSON.stringify(saved) !== JSON.stringify(tunnel))
      say(
        `${tunnel.name} is still running as it was. "sshdeck tunnel up ${tunnel.name}" applies the change.`,
      );
  }
  problems.forEach(printError);
  return Number(problems.length > 0);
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
  const imports = (files.length > 0 ? files : usualFiles(environment)).map((path) =>
    importFile(path, environment),
  );
  if (files.length === 0) imports.push(importSshConfig(environment));
  const file = new TunnelsFile(environment);
  const taken = new Map(file.tunnels.map((tunnel) => [tunnel.name, describeRoute(tunnel)]));
  let added = 0;
  for (const { source, entries, skipped } of imports) {
    for (const entry of entries) {
      try {
        const tunnel = parseTunnel(entry, file.around);
        const route = describeRoute(tunnel);
        if (taken.has(tunnel.name))
          throw new Failure(
            taken.get(tunnel.name) === route ? 'it is already saved' : 'another tunnel has that name',
          );
        if (!flags.dryRun) file.save(entry);
        taken.set(tunnel.name, route);
        print([`${tunnel.name}  ${route}  (from ${source})`]);
        added++;
      } catch (error) {
        skipped.push(`${entry.name}: ${reason(error)}`);
      }
    }
    for (const why of skipped) say(`passed over: ${why}`);
  }
  say(`${flags.dryRun ? 'Would add' : 'Added'} ${plural(added, 'tunnel')} to ${file.path}.`);
  return 0;
}
