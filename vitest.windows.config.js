import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/windows/*.test.ts'],
    globalSetup: ['test/support/leftovers.ts', 'test/windows/install.ts'],
    setupFiles: ['test/support/setup.ts'],
    testTimeout: 120_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: Number(process.env.TEST_TIMEOUT ?? 40_000), interval: 20 } },
    maxWorkers: 3,
  },
});
