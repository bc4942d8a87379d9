import { Cancelled, reason } from '../base/errors';
import type { Host } from '../ssh/config/host';
import type { Pool } from '../ssh/pool';
import { entriesForHost } from './from-ssh';
import { RunningTunnel } from './running';
import { parseTunnel } from './saved';

/** Starts a host's LocalForward, RemoteForward and DynamicForward lines on its shared login. Returns a way to stop them. */
export function startConfigForwards(pool: Pool, host: Host, onProblem: (text: string) => void): () => void {
  const { environment, prompter } = pool;
  const running = entriesForHost(host).flatMap((entry) => {
    const report = (error: unknown): unknown =>
      error instanceof Cancelled || onProblem(`start a forward of ${host.name}: ${reason(error)}`);
    try {
      const tunnel = parseTunnel(entry, { variables: environment.variables, home: environment.paths.home });
      const started = new RunningTunnel(tunnel, {
        link: pool.hold(host.destination),
        environment,
        prompter,
        log: environment.log,
        changed: () => undefined,
      });
      started.whenUp().catch(report);
      return started;
    } catch (error) {
      report(error);
      return [];
    }
  });
  return () => {
    for (const tunnel of running) void tunnel.stop();
  };
}
