# Sums a file or its blocks, and copies blocks from an old file into a partial one. It speaks as serve.sh does.
# The system's own Python starts faster than a version manager's stand-in, except on macOS, where it may be an installer.
if test "$(uname)" = Darwin; then xcode-select -p >/dev/null || exit; fi
PATH=/usr/bin:$PATH
exec python3 -I -S -c '
import hashlib, os, re, stat, struct, sys, zlib
requests, answers = sys.stdin.buffer, sys.stdout.buffer

def open_file(name, flags):
    path = re.sub(rb"\\0(...)", lambda escape: bytes([int(escape.group(1), 8)]), name)
    file = os.open(path, flags | os.O_NONBLOCK)
    opened.append(file)
    if not stat.S_ISREG(os.fstat(file).st_mode):
        raise OSError()
    return file

def read(file, length, offset):
    data = os.pread(file, length, offset)
    if len(data) < length:
        raise OSError()
    return data

def sums(_, name, *numbers):
    length, size, stride, count = map(int, numbers)
    file = open_file(name, os.O_RDONLY)
    if os.fstat(file).st_size < length:
        raise OSError()
    weak, strong = [], []
    for index in range(count):
        block = read(file, size, index * stride)
        weak.append(struct.pack(">I", zlib.adler32(block)))
        strong.append(hashlib.sha256(block).digest()[:8])
    answers.write(b"".join(weak + strong))

def checksum(_, name, length):
    file, length, whole = open_file(name, os.O_RDONLY), int(length), hashlib.sha256()
    for offset in range(0, length, 1 << 17):
        whole.update(read(file, min(length - offset, 1 << 17), offset))
    answers.write(whole.digest())

def copy_some(old, new, length, start, to):
    try:
        copied = os.copy_file_range(old, new, min(length, 1 << 30), start, to)
    except (AttributeError, OSError):
        copied = 0
    return copied or os.pwrite(new, read(old, min(length, 1 << 20), start), to)

def copy(matches, old_name, new_name):
    old, new = open_file(old_name, os.O_RDONLY), open_file(new_name, os.O_WRONLY | os.O_NOFOLLOW)
    for line in matches.strip().splitlines():
        start, to, length = map(int, line.split())
        done = 0
        while done < length:
            done += copy_some(old, new, length - done, start + done, to + done)

def answer(status):
    answers.write(("\n%s %d\n" % (sys.argv[1], status)).encode())
    answers.flush()

answer(0)
for line in iter(requests.readline, b""):
    size, operation, *words = line.split()
    data, opened, status = requests.read(int(size)), [], 0
    if not line.endswith(b"\n") or int(size) and requests.read(1) != b"\n":
        break
    try:
        try:
            {b"sums": sums, b"checksum": checksum, b"copy": copy}[operation](data, *words)
        finally:
            for file in opened:
                os.close(file)
    except OSError:
        status = 1
    answer(status)
' "$mark"
