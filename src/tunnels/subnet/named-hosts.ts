import { lookup } from 'node:dns/promises';
import { mapLimited } from '../../base/async';
import { formatSubnet, isAddress, parseSubnet } from './network';

/** A name also keeps this many former addresses, since a program may still be using one. */
const MAX_EARLIER_ADDRESSES = 64;
const LOOKUPS_AT_ONCE = 2;

/**
 * The host names in a tunnel's subnets. They are resolved on this machine, since the rules must match the
 * addresses that local programs get.
 */
export class NamedHosts {
  private readonly addresses = new Map<string, string[]>();

  constructor(entries: string[]) {
    for (const { host } of entries.map(parseSubnet)) if (!isAddress(host)) this.addresses.set(host, []);
  }

  get isEmpty(): boolean {
    return this.addresses.size === 0;
  }

  get unknown(): string[] {
    return [...this.addresses].flatMap(([name, found]) => (found.length === 0 ? name : []));
  }

  async lookUp(): Promise<void> {
    await mapLimited([...this.addresses], LOOKUPS_AT_ONCE, async ([name, known]) => {
      const found = (await lookup(name, { all: true }).catch(() => [])).map(({ address }) => address);
      if (found.length === 0) return;
      const earlier = known.filter((address) => !found.includes(address));
      const forgotten = earlier.slice(0, -MAX_EARLIER_ADDRESSES);
      const all = new Set([...known, ...found.filter(isAddress)]);
      this.addresses.set(
        name,
        [...all].filter((address) => !forgotten.includes(address)),
      );
    });
  }

  /** Replaces each name with its addresses. A name's prefix length applies only to its IPv4 addresses. */
  expand(entries: string[]): string[] {
    if (this.isEmpty) return entries;
    return entries.flatMap((entry) => {
      const { host: name, bits = 32, ports } = parseSubnet(entry);
      const found = this.addresses.get(name);
      return (
        found?.map((host) => formatSubnet({ host, bits: host.includes(':') ? 128 : bits, ports })) ?? entry
      );
    });
  }
}
