import { isIPv6, SocketAddress } from 'node:net';

/** inet_aton's forms, such as 127.1 and 0x7f000001. */
const NUMERIC = /^(0x[\da-f]+|\d+)(\.(0x[\da-f]+|\d+)){0,3}$/i;

/**
 * The canonical spelling of an IP address, which is what known_hosts holds. Returns undefined for a host
 * name.
 */
export function canonicalAddress(text: string, family = 'any'): string | undefined {
  // ssh leaves an address of the wrong family as it is, and then cannot reach it.
  if (family === 'inet' && isIPv6(text)) return text;
  if (NUMERIC.test(text))
    return URL.canParse(`http://${text}`) ? new URL(`http://${text}`).hostname : undefined;
  if (!isIPv6(text)) return undefined;
  const [address = '', scope] = text.split('%');
  const canonical = new SocketAddress({ address, family: 'ipv6' }).address + (scope ? `%${scope}` : '');
  // ssh leaves alone a spelling that differs only in case.
  return canonical.toLowerCase() === text.toLowerCase() ? text : canonical;
}
