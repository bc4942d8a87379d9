import type { Socket } from 'node:net';
import type { TcpEndpoint } from '../../net/endpoint';
import { canonicalAddress } from '../../ssh/config/address';
import { NoFirewall } from './firewall';
import { ipv6From } from './network';

const LEVEL = { ipv4: 0, ipv6: 41 };
const SO_ORIGINAL_DST = 80;

/**
 * Resolves to a function that asks the kernel where a redirected connection was originally going. It uses
 * FFI, since Node has no getsockopt.
 */
export async function loadOriginalDestination(): Promise<(socket: Socket) => TcpEndpoint | undefined> {
  const { default: koffi } = await import('koffi').catch(() => {
    throw new NoFirewall(
      `a subnet tunnel needs the optional package @koromix/koffi-linux-${process.arch}, which is not installed`,
    );
  });
  const getsockopt = koffi
    .load(null as unknown as string)
    .func('int getsockopt(int, int, int, _Out_ void *, _Inout_ uint32_t *)');
  return (socket) => {
    const isIpv6 = socket.localAddress?.includes(':');
    const descriptor = (socket as unknown as { _handle?: { fd: number } })._handle?.fd ?? -1;
    const address = Buffer.alloc(isIpv6 ? 28 : 16);
    if (
      getsockopt(descriptor, isIpv6 ? LEVEL.ipv6 : LEVEL.ipv4, SO_ORIGINAL_DST, address, [address.length]) !==
      0
    )
      return undefined;
    const target = {
      host: isIpv6 ? ipv6From(address.subarray(8, 24)) : address.subarray(4, 8).join('.'),
      port: address.readUInt16BE(2),
    };
    // Give no destination for a connection that was made directly to our port, and not redirected. Forwarding
    // it would reach the server's own loopback.
    const isDirect =
      /^127\.|^(0000:){7}0001$/.test(target.host) ||
      (target.port === socket.localPort && canonicalAddress(target.host) === socket.localAddress);
    return isDirect ? undefined : target;
  };
}
