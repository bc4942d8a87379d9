import { mkdtempSync, rmSync } from 'node:fs';
import fc from 'fast-check';
import { afterAll, afterEach, beforeEach } from 'vitest';
import { toolEnvironment } from '../../scripts/system-tools.js';
import { dropRoot, prepareCleanUp, regainRoot } from './accounts';
import { skipWith } from './tools';

dropRoot();

// Whatever a test forgets to pass, it cannot reach the real home or agent.
const home = mkdtempSync('/tmp/sd-home-');
Object.assign(process.env, toolEnvironment(), { HOME: home, SSHDECK_SYSTEM_SSH: home, TZ: 'UTC' });
for (const name of Object.keys(process.env))
  if (/^(SSH_|XDG_|npm_|TMPDIR$)/.test(name)) delete process.env[name];
process.umask(0o022);
beforeEach(({ skip, onTestFinished }) => {
  skipWith(skip);
  // These run in reverse order, so this follows every sandbox's clean-up.
  onTestFinished(dropRoot);
});
afterEach(prepareCleanUp);
afterAll(() => {
  regainRoot();
  rmSync(home, { recursive: true, force: true });
});

// `npm run fuzz` sets these, to run the same properties for much longer.
fc.configureGlobal({
  seed: Number(process.env.FUZZ_SEED ?? 1),
  numRuns: Number(process.env.FUZZ_RUNS ?? 200),
});
