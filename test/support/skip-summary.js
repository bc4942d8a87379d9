/** A reporter that ends the run with the tests that skipped themselves, by their reason. Vitest only counts them. */
export const skipSummary = {
  onTestRunEnd(modules) {
    const byReason = new Map();
    for (const test of modules.flatMap((module) => [...module.children.allTests('skipped')])) {
      const { note } = test.result();
      if (!note) continue;
      const name = `${test.module.relativeModuleId} > ${test.fullName}`;
      byReason.set(note, [...(byReason.get(note) ?? []), name]);
    }
    for (const [reason, names] of byReason)
      console.log(`Left out, because ${reason}:\n${names.map((name) => `  ${name}\n`).join('')}`);
  },
};
