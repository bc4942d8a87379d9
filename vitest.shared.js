/** What every kind of test run has in common. */
export const shared = {
  setupFiles: ['test/support/setup.ts'],
  // Limits for a test that hangs. No test waits for a time; each waits for a condition.
  testTimeout: 90_000,
  hookTimeout: 60_000,
  expect: { poll: { timeout: Number(process.env.TEST_TIMEOUT ?? 40_000), interval: 20 } },
};
