// Checks that an edited config has the effect that the user asked for. Each check returns a phrase for every
// problem it finds.
import { emptyOnError } from '../../base/errors';
import { abbreviateHome } from '../../system/paths';
import type { Host } from './host';
import { EDITABLE, type EditableKeyword, HostFile } from './host-file';
import { OPTION_BY_KEYWORD } from './keywords';
import type { SshConfig } from './load';
import type { OptionName } from './options';
import { previewHost } from './resolve';
import { locate, splitArguments } from './syntax';

/**
 * The host that was edited or copied, as it resolved before the edit, and the fields that are meant to
 * change.
 */
export interface EditBaseline {
  host: Host;
  changed: EditableKeyword[];
}

export const optionFor = (field: string): OptionName =>
  OPTION_BY_KEYWORD.get(field.toLowerCase()) as OptionName;

const describeLocation = (config: SshConfig, line: Parameters<typeof locate>[0]): string =>
  abbreviateHome(locate(line), config.environment.paths.home);

/**
 * Finds the form's fields whose effective value comes from another config line. That line either overrides
 * the saved value, or fills in a field that the user cleared.
 */
export function findLosers(config: SshConfig, alias: string, cleared: EditableKeyword[]): string[] {
  const { fields } = new HostFile(config, alias);
  const winnerOver = (name: EditableKeyword, probesHold: boolean): string | undefined => {
    const { origins } = previewHost(config, { host: alias }, probesHold);
    const winner = origins.get(optionFor(name)) ?? (name === 'ProxyJump' && origins.get('proxyCommand'));
    return winner && splitArguments(winner.rest)[0] !== fields[name]
      ? describeLocation(config, winner)
      : undefined;
  };
  // IdentityFile cannot be overridden, since all of its lines count and not only the first.
  const names = EDITABLE.filter(
    (name) => name !== 'IdentityFile' && (fields[name] || cleared.includes(name)),
  );
  return names.flatMap((name) => {
    const winner = winnerOver(name, false);
    if (winner) return `its ${name} ${fields[name] ? 'loses to' : 'now comes from'} ${winner}`;
    if (cleared.includes(name) && fields[name]) return `it has a second ${name} line`;
    const rival = winnerOver(name, true);
    return rival ? `its ${name} loses to ${rival} when that Match holds` : [];
  });
}

/** Finds options that changed unintentionally, as happens when other blocks match a host's new name. */
export function findDrift(
  config: SshConfig,
  alias: string,
  { host: before, changed }: EditBaseline,
): string[] {
  const after = previewHost(config, { host: alias });
  const meant = changed.map(optionFor);
  const lineOf = ({ origins }: Host, name: OptionName): string | undefined => origins.get(name)?.rest;
  const names = [...new Set([...before.origins.keys(), ...after.origins.keys()])];
  const drifted = names.filter(
    (name) => !meant.includes(name) && lineOf(before, name) !== lineOf(after, name),
  );
  const clauses = drifted.flatMap((name) => {
    const line = after.origins.get(name) ?? before.origins.get(name);
    const verb = after.origins.has(name) ? 'now gets' : 'no longer gets';
    return line
      ? `it ${verb} the ${name.replace(/^./, (first) => first.toUpperCase())} of ${describeLocation(config, line)}`
      : [];
  });
  const was = before.options.hostName;
  const is = after.options.hostName;
  return was === is || meant.includes('hostName')
    ? clauses
    : [`it now goes to ${is} and not ${was}`, ...clauses];
}

export function findBlock(config: SshConfig, alias: string): string[] {
  const opening = config.hosts.get(alias)?.opening;
  return opening ? [`${describeLocation(config, opening)} still names it`] : [];
}

/** Finds the hosts whose ProxyJump names `alias`, if the config no longer defines it. */
export function findUsers(config: SshConfig, alias: string): string[] {
  if (config.hosts.has(alias)) return [];
  const users = [...config.hosts.keys()].filter((name) =>
    emptyOnError(() => previewHost(config, { host: name }).options.proxyJump).some(
      ({ host }) => host === alias,
    ),
  );
  const others = users.length > 1 ? ` and ${users.length - 1} more` : '';
  return users.length > 0 ? [`the ProxyJump of ${users[0]}${others} still names ${alias}`] : [];
}
