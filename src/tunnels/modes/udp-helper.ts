// SSH has no channel for datagrams, so a helper runs on the server. It speaks frames on stdin and stdout: a 32-bit
// length, a 32-bit client number, and one datagram. Each client gets a socket of its own there. Past the limit, the one
// that has been quiet longest is closed.
import { shellQuote } from '../../base/text';
import type { TcpEndpoint } from '../../net/endpoint';
import perl from './udp-helper.pl?raw';
import python from './udp-helper.py?raw';

export const MAX_UDP_CLIENTS = 512;
export const READY = 'sshdeck-udp-ready\n';

/** For `sh` on stdin. It is one command, so the shell has read all of it before the helper takes stdin over. */
export function udpHelperScript({ host, port }: TcpEndpoint): string {
  // A name would resolve to ::1 on some servers, and UDP has no refusal to fall back on.
  const address = shellQuote(host === 'localhost' ? '127.0.0.1' : host);
  const args = `${address} ${port} ${READY.trim()} ${MAX_UDP_CLIENTS}`;
  // Either may be a stub. On a Mac without the developer tools, python3 would put an installer on the screen.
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
