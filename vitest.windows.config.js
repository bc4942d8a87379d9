import { defineConfig } from 'vitest/config';
import { shared } from './vitest.shared.js';

export default defineConfig({
  test: {
    ...shared,
    include: ['test/windows/*.test.ts'],
    globalSetup: ['test/support/leftovers.ts', 'test/windows/install.ts'],
    testTimeout: 120_000,
    maxWorkers: 3,
  },
});
