import { tuneForThroughput } from '../../base/heap';
import { Pool } from '../../ssh/pool';
import { withAskpass } from '../../ssh/prompter';
import { environmentFromFlags, type RouteFlags } from './flags';
import { interruptible } from './interrupt';
import { terminalPrompter } from './terminal-prompter';

export function poolFromFlags(flags: RouteFlags): Pool {
  const pool = new Pool(environmentFromFlags(flags), withAskpass(terminalPrompter(), process.env));
  // Not sooner: once a flag has changed, V8 turns down all saved bytecode, Node's own included.
  pool.watch(tuneForThroughput);
  return pool;
}

/** The frame round every command that connects. */
export function withPool(
  flags: RouteFlags,
  work: (pool: Pool, signal: AbortSignal) => Promise<number>,
): Promise<number> {
  const pool = poolFromFlags(flags);
  return interruptible((signal) => work(pool, signal)).finally(() => pool.close());
}
