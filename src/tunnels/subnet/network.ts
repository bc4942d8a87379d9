import { isIP } from 'node:net';
import { Failure } from '../../base/errors';

/** Only digits, hex, dots and colons pass, which is what makes an address safe to put into a firewall rule. */
export const isAddress = (text: unknown): text is string =>
  typeof text === 'string' && /^[\da-f.:]+$/i.test(text) && isIP(text) !== 0;

/** Gives `address/bits`. It also takes a single address, and sshuttle's short forms such as `0/0` and `10/8`. */
export function parseNetwork(text: string): string {
  const [typed = '', bits, ...extra] = text.split('/');
  const isShort = bits !== undefined && /^\d+(\.\d+){0,2}$/.test(typed);
  const address = isShort ? [...typed.split('.'), 0, 0, 0].slice(0, 4).join('.') : typed;
  const most = address.includes(':') ? 128 : 32;
  if (!isAddress(address) || extra.length > 0 || !/^\d{1,3}$/.test(bits ?? '0') || Number(bits ?? 0) > most) {
    throw new Failure(`"${text}" is not a network such as 10.0.0.0/8`);
  }
  return `${address.toLowerCase()}/${Number(bits ?? most)}`;
}

export const ipv6From = (bytes: Buffer): string => bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:');

/** The address in a row of /proc/net/tcp or /proc/net/route: 32-bit words, each in little-endian hex. */
export function fromProcHex(hex: string): string {
  const bytes = Buffer.from(hex, 'hex').swap32();
  return bytes.length === 4 ? bytes.join('.') : ipv6From(bytes);
}

/** The networks in /proc/net/route and /proc/net/ipv6_route, but for default, local and multicast ones. */
export function parseRoutes(text: string): string[] {
  const networks = text.split('\n').flatMap((line) => {
    const [, ipv4, mask = ''] = line.match(/^\S+\s+([\dA-F]{8})(?:\s+\S+){5}\s+([\dA-F]{8})\s/) ?? [];
    if (ipv4)
      return `${fromProcHex(ipv4)}/${Number.parseInt(mask, 16).toString(2).replaceAll('0', '').length}`;
    const [, ipv6, bits = ''] = line.match(/^([\da-f]{32}) ([0-7][\da-f]) /) ?? [];
    return ipv6 ? `${ipv6From(Buffer.from(ipv6, 'hex'))}/${Number.parseInt(bits, 16)}` : [];
  });
  return [...new Set(networks)].filter(
    (network) => !/^(0\.|127\.|169\.254\.|2(2[4-9]|[3-5]\d)\.|0000:|fe80:|ff)|\/[0-6]$/.test(network),
  );
}

export function parseNameservers(resolvConf: string): string[] {
  return [...resolvConf.matchAll(/^\s*nameserver\s+([^\s%]+)/gm)].map((match) => match[1]).filter(isAddress);
}
