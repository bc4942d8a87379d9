import { type Environment, SFTP_SESSION } from '../../ssh/environment';
import { Pool } from '../../ssh/pool';
import { withAskpass } from '../../ssh/prompter';
import { tuneForThroughput } from '../../system/garbage-collector';
import { environmentFromFlags, type RouteFlags } from './flags';
import { interruptible } from './interrupt';
import { terminalPrompter } from './terminal-prompter';

/** A command that runs for long, as tunnels do, has no use for a master that outlives it. */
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
  // Not sooner: once a flag has changed, V8 turns down cached code, Node's own included.
  pool.watch(tuneForThroughput);
  return pool;
}

/** The frame round every command that connects. */
export function withPool(
  flags: RouteFlags,
  work: (pool: Pool, signal: AbortSignal) => Promise<number>,
  settings?: Parameters<typeof poolFromFlags>[1],
): Promise<number> {
  const pool = poolFromFlags(flags, settings);
  return interruptible((signal) => work(pool, signal)).finally(() => pool.close());
}
