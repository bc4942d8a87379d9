// Detects that this machine has slept or changed network. After either, lost connections are worth retrying
// at once, and open ones are worth checking.
import { networkInterfaces } from 'node:os';

const POLL_MILLISECONDS = 2000;
/** A poll that fires this much too late means that the machine slept. */
const SLEEP_MILLISECONDS = 5000;

export interface NetworkChange {
  /** The machine slept or lost an address, so connections that look open may be dead. */
  mayHaveCutLinks: boolean;
}

export interface Observation {
  time: number;
  addresses: string[];
}

export function changeBetween(before: Observation, now: Observation): NetworkChange | undefined {
  const hasSlept = now.time - before.time > POLL_MILLISECONDS + SLEEP_MILLISECONDS;
  const hasLost = before.addresses.some((address) => !now.addresses.includes(address));
  const hasGained = now.addresses.some((address) => !before.addresses.includes(address));
  return hasSlept || hasLost || hasGained ? { mayHaveCutLinks: hasSlept || hasLost } : undefined;
}

function observe(): Observation {
  let addresses: string[] = [];
  try {
    const all = Object.values(networkInterfaces()).flatMap((list) => list ?? []);
    // Ignore link-local addresses, since they change whenever a container starts or stops.
    addresses = all.map(({ address }) => address).filter((address) => !address.startsWith('fe80:'));
  } catch {
    // Some sandboxes forbid listing the network interfaces.
  }
  return { time: Date.now(), addresses };
}

const watchers = new Set<(change: NetworkChange) => void>();
let timer: NodeJS.Timeout | undefined;

/** Calls `watcher` at each change, until the returned function is called. All watchers share one timer. */
export function watchNetwork(watcher: (change: NetworkChange) => void): () => void {
  if (watchers.size === 0) {
    let last = observe();
    timer = setInterval(() => {
      const before = last;
      last = observe();
      const change = changeBetween(before, last);
      if (change) for (const each of watchers) each(change);
    }, POLL_MILLISECONDS).unref();
  }
  watchers.add(watcher);
  return () => {
    const wasWatching = watchers.delete(watcher);
    if (wasWatching && watchers.size === 0) clearInterval(timer);
  };
}
