// Runs the property tests for much longer than `npm test` does, on a new seed unless one is given.
import { spawnSync } from 'node:child_process';

const {
  FUZZ_SEED = `${Date.now() % 1e9}`,
  FUZZ_RUNS = '20000',
  MODEL_CASES = '100000',
  CAMPAIGN_ROUNDS = '5',
} = process.env;
console.log(`FUZZ_SEED=${FUZZ_SEED} FUZZ_RUNS=${FUZZ_RUNS}`);
// A property test takes part by its name. The word "any" is enough.
const names =
  '\\b(any|no text|whatever surrounds|survives?|wildcards match|nothing but addresses|written back)\\b';
const env = {
  ...process.env,
  FUZZ_SEED,
  FUZZ_RUNS,
  MODEL_CASES,
  CAMPAIGN_ROUNDS,
  NODE_OPTIONS: '--max-old-space-size=512',
};
process.exit(
  spawnSync('vitest', ['run', '--testTimeout=3600000', '-t', names], { env, stdio: 'inherit' }).status ?? 1,
);
