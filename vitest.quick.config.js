// Every test that starts no program. One that tries to is skipped there and then, by test/support/tools.ts.
import { defineConfig } from 'vitest/config';
import { shared } from './vitest.shared.js';

/** It replaces a module, which the other files must not see. */
const MOCKING = 'test/systems/windows-paths.test.ts';

export default defineConfig({
  test: {
    ...shared,
    env: { TEST_QUICK: '1', MODEL_CASES: '50', FUZZ_RUNS: '50' },
    maxWorkers: 2,
    projects: [
      {
        extends: true,
        // Loading the source again for each file would take longer than the tests.
        test: { include: ['test/**/*.test.ts'], exclude: ['test/{e2e,windows}/**', MOCKING], isolate: false },
      },
      { extends: true, test: { include: [MOCKING] } },
    ],
  },
});
