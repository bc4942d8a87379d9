import { isIPv6, SocketAddress } from 'node:net';

/** inet_aton's forms, such as 127.1 and 0x7f000001. */
const NUMERIC = /^(0x[\da-f]+|\d+)(\.(0x[\da-f]+|\d+)){0,3}$/i;

/**
 * The canonical spelling of an IP address, which is what known_hosts holds. Returns undefined for a host
 * name.
 */
export function canonicalAddress(text: string, family = 'any'): string | undefined {
  // Like ssh, leave an IPv6 address as it is under `AddressFamily inet`, where it cannot be reached anyway.
  if (family === 'inet' && isIPv6(text)) return text;
  if (NUMERIC.test(text))
    return URL.canParse(`http://${text}`) ? new URL(`http://${text}`).hostname : undefined;
  if (!isIPv6(text)) return undefined;
  const [address = '', scope] = text.split('%');
  const canonical = new SocketAddress({ address, family: 'ipv6' }).address + (scope ? `%${scope}` : '');
  // Like ssh, keep the original spelling if it differs from the canonical one only in case.
  return canonical.toLowerCase() === text.toLowerCase() ? text : canonical;
}
