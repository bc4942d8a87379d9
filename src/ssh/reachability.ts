import { withTimeout } from '../base/async';
import { LinkError } from '../base/errors';
import { type Host, lastJump } from './config/host';
import { SshConfig } from './config/load';
import { resolveHost } from './config/resolve';
import type { Destination } from './destination';
import { JumpLoop, MAX_JUMPS } from './errors';
import { dialDirect } from './route';

const REACH_SECONDS = 5;
/**
 * How long a successful probe is cached. From 9.8, sshd gives an address a 1 s penalty for each connection
 * that does not log in, and blocks it at 15 s.
 */
const REUSE_MILLISECONDS = 3000;

/**
 * The host that this machine connects to directly on the way to `destination`: the first jump host, or else
 * the destination itself.
 */
export async function firstHopOf(destination: Destination, config: SshConfig): Promise<Host> {
  let host = await resolveHost(config, destination);
  // Options from the command line do not apply to jump hosts.
  const { environment } = config;
  const plain =
    environment.options.length > 0 && lastJump(host)
      ? new SshConfig({ ...environment, options: [] })
      : config;
  for (let jumps = 0, jump = lastJump(host); jump; jump = lastJump(host)) {
    if (++jumps > MAX_JUMPS) throw new JumpLoop();
    host = await resolveHost(plain, jump);
  }
  return host;
}

/**
 * Measures how long servers take to send their SSH banner, with one connection for each address however many
 * hosts share it.
 */
export class BannerProbes {
  private readonly timings = new Map<string, Promise<number>>();
  private readonly reusableUntil = new Map<string, number>();

  /** Drops the cached results, except for addresses that answered within `REUSE_MILLISECONDS`. */
  startRound(): void {
    for (const [address, until] of this.reusableUntil) {
      if (until > Date.now()) continue;
      this.timings.delete(address);
      this.reusableUntil.delete(address);
    }
  }

  time(host: Host): Promise<number> {
    const address = `${host.options.hostName} ${host.options.port}`;
    const known = this.timings.get(address);
    if (known) return known;
    const timing = timeBanner(host);
    this.timings.set(address, timing);
    timing.then(
      () => this.reusableUntil.set(address, Date.now() + REUSE_MILLISECONDS),
      () => this.reusableUntil.set(address, 0),
    );
    return timing;
  }
}

/**
 * The milliseconds until an SSH server's banner arrives. This does not log in, so the user is never prompted.
 */
async function timeBanner(host: Host): Promise<number> {
  const start = performance.now();
  const hurried = {
    ...host,
    options: { ...host.options, connectTimeout: REACH_SECONDS, connectionAttempts: 1 },
  };
  const { stream } = await dialDirect({ host: hurried, signal: new AbortController().signal });
  const greeted = new Promise<void>((resolve, reject) => {
    stream.on('data', (chunk: Buffer) => chunk.includes('SSH-') && resolve()).resume();
    stream.on('close', () => reject(new LinkError('it hung up without an SSH greeting')));
  });
  await withTimeout(
    REACH_SECONDS * 1000,
    greeted,
    () => new LinkError('the port is open, but no SSH server answers'),
  ).finally(() => stream.destroy());
  return performance.now() - start;
}
