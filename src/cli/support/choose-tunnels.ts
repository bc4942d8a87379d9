import { Failure, UsageError } from '../../base/errors';
import { globMatcher } from '../../base/glob';
import type { Problem } from '../../tunnels/file';
import type { SavedTunnel } from '../../tunnels/saved';

export interface TunnelSelection {
  group?: string;
  all?: boolean;
}

/** The tunnels that names, globs, --group or --all stand for. A name that matches nothing is an error. */
export function chooseTunnels(
  among: SavedTunnel[],
  names: string[],
  { group, all }: TunnelSelection,
  problems: Problem[] = [],
): SavedTunnel[] {
  if (names.length === 0 && group === undefined && !all)
    throw new UsageError('name a tunnel, or pass --group or --all');
  const matching = (test: (tunnel: Problem['tunnel']) => boolean, what: string): SavedTunnel[] => {
    const found = among.filter(test);
    // The tunnel that was meant may be invalid in the file. If so, report that problem.
    if (found.length === 0)
      throw (
        problems.find(({ tunnel }) => test(tunnel)) ??
        new Failure(`there is no ${what}; "sshdeck tunnel list" shows them all`)
      );
    return found;
  };
  const chosen = [
    ...(all ? among : []),
    ...(group === undefined ? [] : matching((tunnel) => tunnel.group === group, `group "${group}"`)),
    ...names.flatMap((pattern) =>
      matching(({ name = '' }) => globMatcher(pattern)(name), `tunnel "${pattern}"`),
    ),
  ];
  return [...new Set(chosen)];
}
