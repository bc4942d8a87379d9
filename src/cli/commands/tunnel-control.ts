import { abortable } from '../../base/async';
import { Failure, ignore, reason } from '../../base/errors';
import { type Environment, environmentFor, NO_SESSION } from '../../ssh/environment';
import { batchPrompter, withAskpass } from '../../ssh/prompter';
import { DaemonClient } from '../../tunnels/daemon/client';
import { TunnelsFile } from '../../tunnels/file';
import { TunnelManager } from '../../tunnels/manager';
import { clearDeadMount } from '../../tunnels/modes/mount-point';
import { describeRoute, type SavedTunnel } from '../../tunnels/saved';
import { isActive, withStatuses } from '../../tunnels/status';
import { chooseTunnels, type TunnelSelection } from '../support/choose-tunnels';
import { environmentFromFlags, type RouteFlags } from '../support/flags';
import { interruptible } from '../support/interrupt';
import { printError, say } from '../support/output';
import { terminalPrompter } from '../support/terminal-prompter';
import { withPool } from '../support/with-pool';

/**
 * `unread` counts the invalid tunnels in the file. With --all or --group they may have been meant too, so
 * they count as failures.
 */
function chooseSaved(
  environment: Environment,
  names: string[],
  choice: TunnelSelection,
): { chosen: SavedTunnel[]; unread: number } {
  const { tunnels, problems, path } = new TunnelsFile(environment);
  const chosen = chooseTunnels(tunnels, names, choice, problems);
  const unread = choice.all || choice.group !== undefined ? problems : [];
  unread.forEach(printError);
  if (chosen.length === 0) throw new Failure(`there are no tunnels to start in ${path}`);
  return { chosen, unread: unread.length };
}

export function up(
  names: string[],
  flags: TunnelSelection & RouteFlags & { wait?: boolean },
): Promise<number> {
  const environment = environmentFromFlags(flags);
  const { chosen, unread } = chooseSaved(environment, names, flags);
  const daemon = new DaemonClient(environment, withAskpass(terminalPrompter(), process.env));
  let failures = unread;
  const start = async (tunnel: SavedTunnel): Promise<void> => {
    try {
      await daemon.up(tunnel, flags.wait);
      say(`${tunnel.name} is up: ${describeRoute(tunnel)}`);
    } catch (error) {
      failures++;
      printError(`start ${tunnel.name}: ${reason(error)}`);
    }
  };
  const untold = new Set(flags.wait ? chosen.map(({ name }) => name) : []);
  daemon.watch(() => {
    for (const { tunnel, retryAt, error } of daemon.statuses) {
      if (!retryAt || !untold.has(tunnel.name)) continue;
      untold.delete(tunnel.name);
      say(`${tunnel.name} is waiting for its host: ${error}`);
    }
  });
  return interruptible(async (signal) => {
    await abortable(Promise.all(chosen.map(start)), signal);
    if (daemon.note) say(daemon.note);
    return Number(failures > 0);
  });
}

export async function down(names: string[], choice: TunnelSelection): Promise<number> {
  const environment = environmentFor(process.env);
  const daemon = new DaemonClient(environment, batchPrompter());
  await daemon.refresh();
  let saved: SavedTunnel[] = [];
  try {
    saved = new TunnelsFile(environment).tunnels;
  } catch (error) {
    // A broken file must not prevent stopping the tunnels that are running.
    printError(error);
  }
  const known = withStatuses(saved, daemon.statuses).map(({ tunnel }) => tunnel);
  const active = new Set(daemon.statuses.filter(isActive).map(({ tunnel }) => tunnel.name));
  const chosen = chooseTunnels(known, names, choice);
  await Promise.all(chosen.map(({ name }) => daemon.down(name)));
  // Clean up the mount points of stopped tunnels here. After a reboot, no daemon knows that one was left
  // without permissions.
  for (const tunnel of chosen)
    if (!active.has(tunnel.name)) await clearDeadMount(tunnel, environment.variables);
  for (const { name } of chosen) {
    if (active.has(name)) say(`${name} is down`);
    else if (names.includes(name)) say(`${name} was not running`);
  }
  return 0;
}

/**
 * Runs until a signal stops it (status 0), or until every tunnel has failed in a way that retrying cannot fix
 * (status 1).
 */
export function run(names: string[], flags: TunnelSelection & RouteFlags): Promise<number> {
  return withPool(
    flags,
    async (pool, signal) => {
      const { chosen } = chooseSaved(pool.environment, names, flags);
      const manager = new TunnelManager(() => pool, {
        isForeground: true,
        onLog: (name, line) => say(`${name}: ${line}`),
      });
      const failed = new Promise<void>((resolve) => {
        manager.watch(() => {
          if (manager.statuses.length === chosen.length && !manager.statuses.some(isActive)) resolve();
        });
      });
      // A tunnel's failure is printed by `onLog`, and an abort is the normal way to stop.
      for (const tunnel of chosen) manager.up(tunnel).catch(ignore);
      await abortable(failed, signal).catch(ignore);
      await manager.close();
      return signal.aborted ? 0 : 1;
    },
    { startsMasters: false, session: NO_SESSION },
  );
}
