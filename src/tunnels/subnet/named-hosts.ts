import { lookup } from 'node:dns/promises';
import { mapLimited } from '../../base/async';
import { formatSubnet, isAddress, parseSubnet } from './network';

/** Earlier addresses are kept, since a program may still have one. */
const MAX_ADDRESSES = 64;
const LOOKUPS_AT_ONCE = 2;

/** The names among a tunnel's subnets. They are looked up here, since what counts is the address that local programs get. */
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
      const fresh = found.filter((address) => isAddress(address) && !known.includes(address));
      this.addresses.set(name, [...known, ...fresh].slice(-MAX_ADDRESSES));
    });
  }

  /** The same entries, with addresses in place of names. A name's mask is for its IPv4 addresses. */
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
