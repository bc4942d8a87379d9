import { Pool } from '../../ssh/pool';
import { withAskpass } from '../../ssh/prompter';
import { environmentFromFlags, type RouteFlags } from './flags';
import { interruptible } from './interrupt';
import { terminalPrompter } from './terminal-prompter';

export function poolFromFlags(flags: RouteFlags): Pool {
  return new Pool(environmentFromFlags(flags), withAskpass(terminalPrompter(), process.env));
}

/** The frame round every command that connects. */
export function withPool(
  flags: RouteFlags,
  work: (pool: Pool, signal: AbortSignal) => Promise<number>,
): Promise<number> {
  const pool = poolFromFlags(flags);
  return interruptible((signal) => work(pool, signal)).finally(() => pool.close());
}
