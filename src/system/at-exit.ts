const pending = new Set<() => void>();

function runPending(): void {
  for (const work of pending) work();
}

/** For clean-ups of which there may be many at once, where Node would warn of a leak. The result calls it off. */
export function atExit(work: () => void): () => void {
  if (pending.size === 0) process.once('exit', runPending);
  pending.add(work);
  return () => {
    if (pending.delete(work) && pending.size === 0) process.off('exit', runPending);
  };
}
