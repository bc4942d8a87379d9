// SSH has no channel for datagrams, so a helper runs on the server. It exchanges frames on stdin and stdout:
// a 32-bit length, a 32-bit client number, and one datagram. Each client gets its own socket on the server.
// Beyond `MAX_UDP_CLIENTS`, the least recently used socket is closed, and its port is not used again soon.
import { shellQuote } from '../../base/text';
import type { TcpEndpoint } from '../../net/endpoint';
import perl from './udp-helper.pl?raw';
import python from './udp-helper.py?raw';

export const MAX_UDP_CLIENTS = 512;
export const READY = 'sshdeck-udp-ready\n';

/**
 * The script to send to `sh` on stdin. It is one compound command, so the shell has read all of it before the
 * helper takes over stdin.
 */
export function udpHelperScript({ host, port }: TcpEndpoint): string {
  // "localhost" resolves to ::1 on some servers, and with UDP there is no refused connection to trigger a
  // fallback to IPv4.
  const address = shellQuote(host === 'localhost' ? '127.0.0.1' : host);
  const args = `${address} ${port} ${READY.trim()} ${MAX_UDP_CLIENTS}`;
  // Each interpreter is tested first, since it may be a stub. On a Mac without the developer tools, even
  // running python3 would open an installer.
  return `{
works() { "$@" </dev/null >/dev/null 2>&1; }
works ulimit -S -n ${2 * MAX_UDP_CLIENTS}
if { test ! -d /System/Library || works xcode-select -p; } && works python3 -I -c 'import select, socket, struct'; then
  exec python3 -I -c ${shellQuote(python)} ${args}
fi
works perl -e 'use Socket qw(getaddrinfo)' && exec perl -e ${shellQuote(perl)} -- ${args}
echo 'it needs python3 or perl there, and found neither' >&2
exit 1
}
`;
}
