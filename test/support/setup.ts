import { mkdtempSync, rmSync } from 'node:fs';
import fc from 'fast-check';
import { afterAll, beforeEach } from 'vitest';
import { toolEnvironment } from '../../scripts/system-tools.js';
import { skipWith } from './tools';

// Whatever a test forgets to pass, it cannot reach the real home or agent.
const home = mkdtempSync('/tmp/sd-home-');
Object.assign(process.env, toolEnvironment(), { HOME: home, SSHDECK_SYSTEM_SSH: home, TZ: 'UTC' });
for (const name of Object.keys(process.env)) if (/^(SSH_|XDG_)/.test(name)) delete process.env[name];
process.umask(0o022);
beforeEach(({ skip }) => skipWith(skip));
afterAll(() => rmSync(home, { recursive: true, force: true }));

// `npm run fuzz` sets these, to run the same properties for much longer.
fc.configureGlobal({
  seed: Number(process.env.FUZZ_SEED ?? 1),
  numRuns: Number(process.env.FUZZ_RUNS ?? 200),
});
