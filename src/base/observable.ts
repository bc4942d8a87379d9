/**
 * Base class for state that others watch. Watchers are told only that something changed, and read what they
 * need.
 */
export class Observable {
  private readonly watchers = new Set<() => void>();

  /** Returns a function that unsubscribes the watcher. */
  watch(watcher: () => void): () => void {
    this.watchers.add(watcher);
    return () => {
      this.watchers.delete(watcher);
    };
  }

  protected changed(): void {
    for (const watcher of this.watchers) watcher();
  }
}
