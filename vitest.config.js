import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    setupFiles: ['test/support/setup.ts'],
    // Limits for a test that hangs. No test waits for a time; each waits for a condition.
    testTimeout: 90_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: Number(process.env.TEST_PATIENCE ?? 40_000), interval: 20 } },
    // Most tests wait on other processes, so a third worker is useful even on two cores.
    maxWorkers: 3,
  },
});
