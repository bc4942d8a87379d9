import { shellQuote } from '../../base/text';
import type { TcpEndpoint } from '../../net/endpoint';

export const MAX_UDP_CLIENTS = 512;
export const READY = 'sshdeck-udp-ready\n';

// SSH has no channel for datagrams, so one of these runs on the server. Both speak the same frames on stdin
// and stdout: a 32-bit length, a 32-bit client number, and one datagram. Each client gets a socket of its
// own; past the limit, the one that has been quiet longest is closed.
const PYTHON = `
import os, select, socket, struct, sys
family, kind, _, _, target = socket.getaddrinfo(sys.argv[1], sys.argv[2], 0, socket.SOCK_DGRAM)[0]
out, clients, pending = sys.stdout.buffer, {}, b''
out.write(b'${READY.trim()}\\n')
while True:
    out.flush()
    ready = select.select([0] + list(clients.values()), [], [])[0]
    for number, sock in clients.items():
        if sock in ready:
            try: data = sock.recv(65535)
            except OSError: continue
            out.write(struct.pack('>II', len(data) + 4, number) + data)
    if 0 not in ready: continue
    more = os.read(0, 1 << 18)
    if not more: break
    pending += more
    while len(pending) >= 8:
        length, number = struct.unpack_from('>II', pending)
        if len(pending) < length + 4: break
        data, pending = pending[8:length + 4], pending[length + 4:]
        try:
            if number not in clients:
                if len(clients) >= ${MAX_UDP_CLIENTS}: clients.pop(next(iter(clients))).close()
                clients[number] = socket.socket(family, kind)
                clients[number].connect(target)
            clients[number] = clients.pop(number)
            clients[number].send(data)
        except OSError: pass
`;

const PERL = `
use Socket qw(getaddrinfo SOCK_DGRAM);
my ($error, $target) = getaddrinfo($ARGV[0], $ARGV[1], { socktype => SOCK_DGRAM });
die "$error\\n" if $error;
binmode STDIN; binmode STDOUT; $| = 1;
my (%clients, %used, $clock);
my $pending = '';
print "${READY.trim()}\\n";
while (1) {
  my $ready = '';
  vec($ready, $_, 1) = 1 for 0, map { fileno $_ } values %clients;
  select($ready, undef, undef, undef) > 0 or next;
  for my $number (keys %clients) {
    vec($ready, fileno $clients{$number}, 1) or next;
    defined recv($clients{$number}, my $data, 65535, 0) or next;
    print pack('NN', length($data) + 4, $number) . $data;
  }
  vec($ready, 0, 1) or next;
  sysread(STDIN, $pending, 1 << 18, length $pending) or last;
  while (length $pending >= 8) {
    my ($length, $number) = unpack 'NN', $pending;
    last if length $pending < $length + 4;
    my $data = substr(substr($pending, 0, $length + 4, ''), 8);
    unless ($clients{$number}) {
      if (keys %clients >= ${MAX_UDP_CLIENTS}) {
        my ($oldest) = sort { $used{$a} <=> $used{$b} } keys %clients;
        delete $clients{$oldest}; delete $used{$oldest};
      }
      socket(my $socket, $target->{family}, SOCK_DGRAM, 0) or next;
      connect($socket, $target->{addr}) or next;
      $clients{$number} = $socket;
    }
    $used{$number} = ++$clock;
    send($clients{$number}, $data, 0);
  }
}
`;

/** For `sh` on stdin. It is one command, so the shell has read all of it before the helper takes stdin over. */
export function udpHelperScript({ host, port }: TcpEndpoint): string {
  // A name would resolve to ::1 on some servers, and UDP has no refusal to fall back on.
  const target = `${shellQuote(host === 'localhost' ? '127.0.0.1' : host)} ${port}`;
  return `if command -v python3 >/dev/null; then exec python3 -I -c ${shellQuote(PYTHON)} ${target}
elif command -v perl >/dev/null; then exec perl -e ${shellQuote(PERL)} -- ${target}
else echo 'it needs python3 or perl there, and found neither' >&2; exit 1; fi
`;
}
