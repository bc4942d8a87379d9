import { type Environment, SFTP_SESSION } from '../../ssh/environment';
import { Pool } from '../../ssh/pool';
import { withAskpass } from '../../ssh/prompter';
import { tuneForThroughput } from '../../system/garbage-collector';
import { environmentFromFlags, type RouteFlags } from './flags';
import { interruptible } from './interrupt';
import { terminalPrompter } from './terminal-prompter';

/**
 * A pool for a command. Long-running commands such as `tunnel run` pass `startsMasters: false`, having no use
 * for a master that outlives them.
 */
export function poolFromFlags(
  flags: RouteFlags,
  settings: Partial<Pick<Environment, 'startsMasters' | 'session' | 'keepAliveSeconds'>> = {},
): Pool {
  const environment = {
    ...environmentFromFlags(flags),
    sharesTerminal: true,
    startsMasters: true,
    session: SFTP_SESSION,
    ...settings,
  };
  const pool = new Pool(environment, withAskpass(terminalPrompter(), process.env));
  // Tune V8 only once connected: after a flag has changed, V8 rejects cached code, including Node's own.
  pool.watch(tuneForThroughput);
  return pool;
}

/** Runs a command's work with a pool, aborts it at a signal, and closes the pool afterwards. */
export function withPool(
  flags: RouteFlags,
  work: (pool: Pool, signal: AbortSignal) => Promise<number>,
  settings?: Parameters<typeof poolFromFlags>[1],
): Promise<number> {
  const pool = poolFromFlags(flags, settings);
  return interruptible((signal) => work(pool, signal)).finally(() => pool.close());
}
