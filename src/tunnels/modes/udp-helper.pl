# The same as udp-helper.py, for a server without Python.
use Errno qw(EMFILE ENFILE);
use Socket qw(getaddrinfo SOCK_DGRAM);

my ($host, $port, $ready_line, $most) = @ARGV;
my $ANSWER_SECONDS = 2;
my $RETIRED_PORTS = 4096;
my $TRIES_FOR_PORT = 16;
my ($error, $target) = getaddrinfo($host, $port, { socktype => SOCK_DGRAM });
die "$error\n" if $error;
binmode STDIN;
binmode STDOUT;
$| = 1;
my (%clients, %used, %asked, $clock, %is_retired, @retired);

# The port has the same place in IPv4 and IPv6 addresses.
sub port_of { unpack 'x2 n', getsockname $_[0] }

sub drop_oldest {
  my ($oldest) = sort { $used{$a} <=> $used{$b} } @_;
  push @retired, port_of($clients{$oldest});
  $is_retired{ $retired[-1] } = 1;
  delete $is_retired{ shift @retired } if @retired > $RETIRED_PORTS;
  delete $_->{$oldest} for \%clients, \%used, \%asked;
}

# Returns false if the datagram has to wait for a free file descriptor.
sub send_for {
  my ($number, $data) = @_;
  unless ($clients{$number}) {
    drop_oldest(keys %clients) if keys %clients >= $most;
    my $socket;
    until (socket($socket, $target->{family}, SOCK_DGRAM, 0)) {
      return 1 unless ($! == EMFILE || $! == ENFILE) && %clients;
      my @done = grep { !$asked{$_} || abs(time - $asked{$_}) > $ANSWER_SECONDS } keys %clients;
      return 0 unless @done;
      drop_oldest(@done);
    }
    connect($socket, $target->{addr}) or return 1;
    for (1 .. $TRIES_FOR_PORT) {
      last unless $is_retired{ port_of($socket) };
      close $socket;
      socket($socket, $target->{family}, SOCK_DGRAM, 0) or return 1;
      connect($socket, $target->{addr}) or return 1;
    }
    $clients{$number} = $socket;
  }
  $used{$number} = ++$clock;
  $asked{$number} = time;
  send($clients{$number}, $data, 0);
  return 1;
}

print "$ready_line\n";
my ($pending, $is_waiting) = ('', 0);
while (1) {
  my $ready = '';
  vec($ready, fileno $_, 1) = 1 for values %clients;
  vec($ready, 0, 1) = 1 unless $is_waiting;
  select($ready, undef, undef, $is_waiting ? 0.1 : undef) >= 0 or next;
  for my $number (keys %clients) {
    vec($ready, fileno $clients{$number}, 1) or next;
    delete $asked{$number};
    defined recv($clients{$number}, my $data, 65535, 0) or next;
    print pack('NN', length($data) + 4, $number) . $data;
  }
  if (vec($ready, 0, 1)) {
    sysread(STDIN, $pending, 1 << 18, length $pending) or last;
  }
  while (length $pending >= 8) {
    my ($length, $number) = unpack 'NN', $pending;
    last if length $pending < $length + 4;
    $is_waiting = !send_for($number, substr($pending, 8, $length - 4));
    last if $is_waiting;
    substr($pending, 0, $length + 4, '');
  }
}
