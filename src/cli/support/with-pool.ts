import { tuneForThroughput } from '../../base/heap';
import { Pool } from '../../ssh/pool';
import { withAskpass } from '../../ssh/prompter';
import { environmentFromFlags, type RouteFlags } from './flags';
import { interruptible } from './interrupt';
import { terminalPrompter } from './terminal-prompter';

/** The frame round every command that connects. */
export function withPool(
  flags: RouteFlags,
  work: (pool: Pool, signal: AbortSignal) => Promise<number>,
): Promise<number> {
  tuneForThroughput();
  const pool = new Pool(environmentFromFlags(flags), withAskpass(terminalPrompter(), process.env));
  return interruptible((signal) => work(pool, signal)).finally(() => pool.close());
}
