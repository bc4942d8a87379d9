const pending = new Set<() => void>();

function runPending(): void {
  for (const work of pending) work();
}

/**
 * Runs `work` when the process exits, and returns a function that unregisters it. All callers share one
 * 'exit' listener, because Node warns of a leak when there are many.
 */
export function atExit(work: () => void): () => void {
  if (pending.size === 0) process.once('exit', runPending);
  pending.add(work);
  return () => {
    const wasPending = pending.delete(work);
    if (wasPending && pending.size === 0) process.off('exit', runPending);
  };
}
