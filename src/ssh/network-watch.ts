// Notices the two things after which a link is worth trying at once, or doubting: a sleep, and a change of network.
import { networkInterfaces } from 'node:os';

const LOOK_MILLISECONDS = 2000;
/** A look that comes this late means that the machine slept. */
const SLEEP_MILLISECONDS = 5000;

export interface NetworkChange {
  /** The machine slept or lost an address, so links that seem to be up may not be. */
  mayHaveCutLinks: boolean;
}

export interface Observation {
  time: number;
  addresses: string[];
}

export function changeBetween(before: Observation, now: Observation): NetworkChange | undefined {
  const hasSlept = now.time - before.time > LOOK_MILLISECONDS + SLEEP_MILLISECONDS;
  const hasLost = before.addresses.some((address) => !now.addresses.includes(address));
  const hasGained = now.addresses.some((address) => !before.addresses.includes(address));
  return hasSlept || hasLost || hasGained ? { mayHaveCutLinks: hasSlept || hasLost } : undefined;
}

function observe(): Observation {
  let addresses: string[] = [];
  try {
    const all = Object.values(networkInterfaces()).flatMap((list) => list ?? []);
    // Link-local addresses come and go with every container.
    addresses = all.map(({ address }) => address).filter((address) => !address.startsWith('fe80:'));
  } catch {
    // Some sandboxes do not allow the question.
  }
  return { time: Date.now(), addresses };
}

const watchers = new Set<(change: NetworkChange) => void>();
let timer: NodeJS.Timeout | undefined;

/** One timer serves all watchers. Returns a way to stop. */
export function watchNetwork(watcher: (change: NetworkChange) => void): () => void {
  if (watchers.size === 0) {
    let last = observe();
    timer = setInterval(() => {
      const before = last;
      last = observe();
      const change = changeBetween(before, last);
      if (change) for (const each of watchers) each(change);
    }, LOOK_MILLISECONDS).unref();
  }
  watchers.add(watcher);
  return () => void (watchers.delete(watcher) && watchers.size === 0 && clearInterval(timer));
}
