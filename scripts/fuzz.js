// Runs the property tests for much longer than `npm test` does, on a new seed unless one is given.
import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const {
  FUZZ_SEED = `${Date.now() % 1e9}`,
  FUZZ_RUNS = '20000',
  MODEL_CASES = '100000',
  CAMPAIGN_ROUNDS = '5',
} = process.env;
console.log(`FUZZ_SEED=${FUZZ_SEED} FUZZ_RUNS=${FUZZ_RUNS}`);
/** A file takes part if it has a property test, or a test with a seed. */
const isSeeded = (file) => /'fast-check'|FUZZ_SEED/.test(readFileSync(file, 'utf8'));
const files = readdirSync('test', { recursive: true })
  .map((name) => join('test', name))
  .filter((file) => file.endsWith('.test.ts') && isSeeded(file));
const env = {
  ...process.env,
  FUZZ_SEED,
  FUZZ_RUNS,
  MODEL_CASES,
  CAMPAIGN_ROUNDS,
  NODE_OPTIONS: '--max-old-space-size=512',
};
process.exit(
  spawnSync('vitest', ['run', '--testTimeout=3600000', ...files], { env, stdio: 'inherit' }).status ?? 1,
);
