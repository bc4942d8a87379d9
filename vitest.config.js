import { defineConfig } from 'vitest/config';
import { hasBackports } from './scripts/system-tools.js';
import { skipSummary } from './test/support/skip-summary.js';
import { shared } from './vitest.shared.js';

/** Where the machine's own OpenSSH is an old one, connections and configs are tested with a current one too. */
const withCurrentOpenSsh = {
  extends: true,
  test: {
    name: 'current OpenSSH',
    include: ['test/ssh/**/*.test.ts'],
    // These depend least on its version, and the run has to stay short. TEST_OPENSSH=current gives every test the current one.
    exclude: ['test/ssh/{destination,edit,liveness,secret-commands,secrets,showing}.test.ts'],
    env: { TEST_OPENSSH: 'current' },
  },
};

export default defineConfig({
  test: {
    ...shared,
    projects: [
      { extends: true, test: { name: 'all', include: ['test/**/*.test.ts'], exclude: ['test/windows/**'] } },
      ...(hasBackports() ? [withCurrentOpenSsh] : []),
    ],
    reporters: [skipSummary, 'default'],
    globalSetup: ['test/support/leftovers.ts', 'test/support/preflight.ts'],
    // Most tests wait on other processes, so further workers are useful even on two cores.
    maxWorkers: 5,
  },
});
