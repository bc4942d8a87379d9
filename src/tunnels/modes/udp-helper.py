# Carries datagrams between stdin and stdout and one target. udp-helper.ts describes the frames.
import errno, os, select, socket, struct, sys, time

host, port, ready_line = sys.argv[1:4]
most = int(sys.argv[4])
ANSWER_SECONDS = 2
RETIRED_PORTS = 4096
TRIES_FOR_PORT = 16
family, kind, _, _, target = socket.getaddrinfo(host, port, 0, socket.SOCK_DGRAM)[0]
out = sys.stdout.buffer
# Each client's socket, by client number, least recently used first.
clients = {}
# For each client that is waiting for a reply, when it last sent a datagram.
asked = {}
# Recently closed ports, oldest first. A late reply to one must not reach another client.
retired = {}


def drop(number):
    retired[clients[number].getsockname()[1]] = True
    if len(retired) > RETIRED_PORTS:
        del retired[next(iter(retired))]
    clients.pop(number).close()
    asked.pop(number, None)


def open_socket():
    """Returns None if no file descriptor is free and every client may still be about to get a reply."""
    if len(clients) >= most:
        drop(next(iter(clients)))
    try:
        return socket.socket(family, kind)
    except OSError as error:
        if error.errno not in (errno.EMFILE, errno.ENFILE) or not clients:
            raise
    for number in clients:
        if number not in asked or time.monotonic() - asked[number] > ANSWER_SECONDS:
            drop(number)
            return socket.socket(family, kind)


def connect(opened):
    """Returns a socket that is connected to the target, if possible from a port that is not retired."""
    opened.connect(target)
    for _ in range(TRIES_FOR_PORT):
        if opened.getsockname()[1] not in retired:
            break
        opened.close()
        opened = socket.socket(family, kind)
        opened.connect(target)
    return opened


def send(number, data):
    """Returns False if the datagram has to wait for a free file descriptor."""
    try:
        if number not in clients:
            opened = open_socket()
            if opened is None:
                return False
            clients[number] = connect(opened)
        clients[number] = clients.pop(number)
        asked[number] = time.monotonic()
        clients[number].send(data)
    except OSError:
        pass
    return True


def receive(number):
    asked.pop(number, None)
    try:
        data = clients[number].recv(65535)
    except OSError:
        return
    out.write(struct.pack(">II", len(data) + 4, number) + data)


out.write(ready_line.encode() + b"\n")
pending, is_waiting = b"", False
while True:
    out.flush()
    watched = list(clients.values()) + ([] if is_waiting else [0])
    ready = set(select.select(watched, [], [], 0.1 if is_waiting else None)[0])
    for number, client in clients.items():
        if client in ready:
            receive(number)
    if 0 in ready:
        more = os.read(0, 1 << 18)
        if not more:
            break
        pending += more
    while len(pending) >= 8:
        length, number = struct.unpack_from(">II", pending)
        if len(pending) < length + 4:
            break
        is_waiting = not send(number, pending[8 : length + 4])
        if is_waiting:
            break
        pending = pending[length + 4 :]
