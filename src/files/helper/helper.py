# The helper that stays running on the server. It stats, lists, hashes, reads and creates small files, and
# commits, a whole batch for each request. session.ts describes the framing and defines MARK, and codec.ts
# describes the fields. It needs Python 3.6.
import errno
import os
import stat
import struct
import sys
import zlib
from collections import deque

UINT32 = struct.Struct(">I")
UINT64 = struct.Struct(">Q")
STATS = struct.Struct(">BIQIIIIB")
# The tag that starts each result, as TAG in codec.ts.
ABSENT, PRESENT, FAILED = b"\0", b"\1", b"\2"
DONE, CHANGED, GONE = b"\3", b"\4", b"\5"
ACLS = ("system.posix_acl_access", "system.nfs4_acl")
# Extended attributes that grant privileges to the old content, or sign it, and so are not copied to the new
# file. Overwriting the old file in place would invalidate them too.
OF_OLD_CONTENT = ("security.capability", "security.ima", "security.evm")
PIECE = 1 << 17
COPY_PIECE = 1 << 24

# The partial files that this helper created most recently. They are removed if the connection is lost.
staged = deque(maxlen=20000)


class Fields:
    def __init__(self, data):
        self.data = data
        self.at = 0

    def __bool__(self):
        return self.at < len(self.data)

    def number(self, form=UINT32):
        self.at += form.size
        return form.unpack_from(self.data, self.at - form.size)[0]

    def bytes(self):
        start = self.at + 4
        self.at = start + UINT32.unpack_from(self.data, self.at)[0]
        return self.data[start : self.at]

    def ranges(self):
        """The rest of the input, as (source offset, target offset, length)."""
        return struct.iter_unpack(">3Q", self.data[self.at :])

    def attributes(self):
        """SFTP's attribute format. Returns (owner, mode, times), each None if it is not to be set."""
        flags = self.number()
        owner = (self.number(), self.number()) if flags & 2 else None
        mode = self.number() if flags & 4 else None
        times = (self.number(), self.number()) if flags & 8 else None
        return owner, mode, times

    def expectation(self):
        """None if anything may be at the path, () if nothing may be, and otherwise the expected `version_of`."""
        kind = self.number()
        if kind == 2:
            return self.number(), self.number(UINT64), self.number()
        return () if kind else None


def string(data):
    return UINT32.pack(len(data)) + data


def seconds(time):
    """Converts a time as OpenSSH's sftp-server does, so that times from the two can be compared."""
    return time & 0xFFFFFFFF if time > 0 else 0


def present(info):
    size = info.st_size
    times = seconds(info[stat.ST_MTIME]), seconds(info[stat.ST_ATIME])
    return STATS.pack(1, info.st_mode, size, *times, info.st_uid, info.st_gid, info.st_blocks * 512 < size)


def failed(error):
    code = errno.errorcode.get(error.errno, "EIO")
    return FAILED + string(code.encode()) + string((error.strerror or code).encode())


def lstat(path):
    try:
        return os.lstat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None


def open_file(path, flags=os.O_RDONLY):
    # O_NONBLOCK: a named pipe may have replaced the file, and opening it would block.
    file = open(os.open(path, flags | os.O_NONBLOCK), "r+b" if flags & os.O_RDWR else "rb", 0)
    if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
        file.close()
        raise OSError(errno.EINVAL, "it is not a regular file")
    return file


def read_exactly(file, length, offset):
    data = os.pread(file.fileno(), length, offset)
    if len(data) < length:
        raise OSError(errno.EIO, "it is shorter than it was")
    return data


def write_all(descriptor, data, offset=0):
    done = os.pwrite(descriptor, data, offset)
    while done < len(data):
        done += os.pwrite(descriptor, data[done:], offset + done)


def for_each(step, fields):
    answers = []
    while fields:
        try:
            answers.append(step(fields))
        except OSError as error:
            answers.append(failed(error))
    return b"".join(answers)


# Looking


def look(fields):
    info = lstat(fields.bytes())
    return present(info) if info else ABSENT


def list_folders(fields, budget):
    """Lists the requested folders, and then their subfolders, until `budget` entries have been listed."""
    budget = int(budget)
    answers = []
    unwanted = {fields.bytes() for _ in range(fields.number())}
    folders = deque(fields.bytes() for _ in range(fields.number()))
    # At least one folder is always listed, so that each request makes progress.
    while folders and (budget > 0 or not answers):
        folder = folders.popleft()
        try:
            entries = list_folder(folder, unwanted, folders)
            answers.append(string(folder) + PRESENT + UINT32.pack(len(entries)) + b"".join(entries))
            budget -= len(entries) + 1
        except OSError as error:
            answers.append(string(folder) + failed(error))
    return b"".join(answers)


def list_folder(folder, unwanted, inner):
    prefix = folder if folder.endswith(b"/") else folder + b"/"
    device = os.stat(prefix + b".").st_dev
    entries = []
    for name in os.listdir(folder):
        try:
            info = os.lstat(prefix + name)
        except FileNotFoundError:
            continue
        except OSError as error:
            entries.append(string(name) + failed(error))
            continue
        entries.append(string(name) + present(info))
        # Do not list ahead into another mount: it may be slow, and the client has not asked for it yet.
        if stat.S_ISDIR(info.st_mode) and info.st_dev == device and name not in unwanted:
            inner.append(prefix + name)
    return entries


def read(fields):
    """Reads a small file. It asks for one extra byte and then stats the file, to detect a change during the read."""
    path, size, mtime = fields.bytes(), fields.number(), fields.number()
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        data = os.pread(descriptor, size + 1, 0)
        is_same = len(data) == size and version_of(os.fstat(descriptor)) == (stat.S_IFREG, size, mtime)
        return PRESENT + string(data) if is_same else CHANGED
    finally:
        os.close(descriptor)


def sha256(file, spans):
    """The SHA-256 of the bytes at each (start, length), concatenated."""
    # Imported late, because loading OpenSSL takes as long as the rest of start-up.
    import hashlib

    whole = hashlib.sha256()
    for start, length in spans:
        for offset in range(0, length, PIECE):
            whole.update(read_exactly(file, min(length - offset, PIECE), start + offset))
    return whole.hexdigest().encode()


def checksum(_, path, length):
    with open_file(path) as file:
        return sha256(file, [(0, int(length))])


def checksum_ranges(fields, path):
    with open_file(path) as file:
        return sha256(file, ((start, length) for start, _, length in fields.ranges()))


def sum_blocks(_, path, size, stride, count):
    """The weak and strong sums for a delta. stage/delta/block-sums.ts computes the same ones, and explains them."""
    weak = []
    strong = []
    half = int(size) // 2
    with open_file(path) as file:
        for index in range(int(count)):
            block = memoryview(read_exactly(file, int(size), index * int(stride)))
            weak.append(UINT32.pack(zlib.adler32(block)))
            strong.append(UINT32.pack(zlib.crc32(block[:half])) + UINT32.pack(zlib.crc32(block[half:])))
    return b"".join(weak + strong)


# Staging


def create(fields):
    path = fields.bytes()
    mode = fields.number()
    _, final_mode, times = fields.attributes()
    data = fields.bytes()
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
    try:
        descriptor = os.open(path, flags, mode)
    except FileExistsError:
        os.unlink(path)
        descriptor = os.open(path, flags, mode)
    try:
        try:
            write_all(descriptor, data)
            # A failure here is ignored: the commit sets the attributes again, and reports it.
            set_attributes(descriptor, final_mode, times)
            info = os.fstat(descriptor)
        finally:
            os.close(descriptor)
    except OSError:
        os.unlink(path)
        raise
    staged.append((path, info.st_ino, info.st_ctime_ns))
    return present(info)


def create_files(fields, umask):
    os.umask(int(umask))
    return for_each(create, fields)


def copy_ranges(fields, old_path, new_path, sums):
    with open_file(old_path) as old, open_file(new_path, os.O_RDWR | os.O_NOFOLLOW) as new:
        if not int(sums):
            for start, to, length in fields.ranges():
                copy_range(old, new, start, to, length)
            return b""
        from concurrent.futures import ThreadPoolExecutor

        # Another thread copies, while this one hashes each piece as soon as it has been copied.
        with ThreadPoolExecutor(1) as copier:
            copies = [copier.submit(copy_range, old, new, *piece) for piece in in_pieces(fields.ranges())]
            return sha256(new, (copy.result() for copy in copies))


def in_pieces(ranges):
    for start, to, length in ranges:
        for offset in range(0, length, COPY_PIECE):
            yield start + offset, to + offset, min(length - offset, COPY_PIECE)


def copy_range(old, new, start, to, length):
    if os.fstat(old.fileno()).st_size < start + length:
        raise OSError(errno.EIO, "it is shorter than it was")
    for first, end in data_within(old, start, start + length):
        while first < end:
            first += copy_some(old, new, end - first, first, first - start + to)
    if os.fstat(new.fileno()).st_size < to + length:
        new.truncate(to + length)
    return to, length


def data_within(file, start, end):
    """Yields (start, end) for each part of the range that is not a hole."""
    while start < end:
        try:
            start = file.seek(start, os.SEEK_DATA)
            hole = file.seek(start, os.SEEK_HOLE)
        except (AttributeError, OSError) as error:
            if getattr(error, "errno", None) == errno.ENXIO:
                return
            hole = end
        yield start, min(hole, end)
        start = hole


def copy_some(old, new, length, start, to):
    try:
        copied = os.copy_file_range(old.fileno(), new.fileno(), min(length, 1 << 30), start, to)
    except (AttributeError, OSError):
        copied = 0
    return copied or os.pwrite(new.fileno(), read_exactly(old, min(length, 1 << 20), start), to)


# Committing. commit/by-requests.ts does the same over SFTP, and one test suite checks that the two agree.


class Refused(Exception):
    """A step of `place` failed. The arguments are the step's name and the OSError."""


def version_of(info):
    kind = stat.S_IFMT(info.st_mode)
    return (kind, 0, 0) if kind == stat.S_IFDIR else (kind, info.st_size, seconds(info[stat.ST_MTIME]))


def has_changed(info, expected):
    return expected is not None and info is not None and version_of(info) != expected


def done(info=None, refusal=None, lost=b""):
    return DONE + (present(info) if info else ABSENT) + (failed(refusal) if refusal else ABSENT) + string(lost)


def attempt(call, *arguments):
    """Makes the call, and returns its OSError, or None on success."""
    try:
        call(*arguments)
    except OSError as error:
        return error
    return None


def insist(step, error):
    if error:
        raise Refused(step, error)


def set_attributes(file, mode, times):
    """Sets the mode and the times independently. Returns the first error, or a false value on success."""
    of_mode = mode is not None and attempt(os.chmod, file, mode)
    of_times = times and attempt(os.utime, file, times)
    return of_mode or of_times


def extended_attributes(path):
    try:
        return os.listxattr(path, follow_symlinks=False)
    except (AttributeError, OSError) as error:
        # Report no attributes if the system does not support them, or the file cannot be reached. The helper
        # may be unable to reach a file that SFTP can, if SFTP runs under sudo or in a chroot.
        if getattr(error, "errno", errno.ENOTSUP) in (errno.ENOTSUP, errno.ENOENT, errno.ENOTDIR, errno.EACCES):
            return []
        raise


def copy_extended_attributes(_, old, new):
    """Returns "ACL" if the ACL could not be copied, else the name of another attribute that could not, else ""."""
    names = extended_attributes(old)
    inherited = extended_attributes(new)
    lost = b""
    # The new file inherited its folder's default ACL. Remove that if the file that it replaces has none.
    if ACLS[0] in inherited and ACLS[0] not in names and os.path.isfile(old):
        attempt(os.removexattr, new, ACLS[0])
    # The ACL comes last, since it may take away the right to set the others.
    for name in sorted(set(names) - set(OF_OLD_CONTENT), key=lambda name: name in ACLS):
        try:
            value = os.getxattr(old, name, follow_symlinks=False)
            if name not in inherited or os.getxattr(new, name, follow_symlinks=False) != value:
                os.setxattr(new, name, value, follow_symlinks=False)
        except OSError:
            lost = b"ACL" if name in ACLS else os.fsencode(name)
    return lost


def place(fields, path, expected):
    hidden = fields.bytes()
    kind = fields.number()
    size = fields.number(UINT64)
    replaces = fields.number()
    needs_mode = fields.number()
    owner, mode, times = fields.attributes()
    info = lstat(hidden)
    if not info or stat.S_IFMT(info.st_mode) != kind or kind == stat.S_IFREG and info.st_size != size:
        return GONE
    if owner and owner != (info.st_uid, info.st_gid):
        insist(b"owner", attempt(os.lchown, hidden, *owner))
    lost = copy_extended_attributes(None, path, hidden) if replaces else b""
    if lost == b"ACL":
        raise Refused(b"acl", OSError(errno.EPERM, "its ACL could not be copied"))
    if replaces or owner:
        info = os.lstat(hidden)
    mode = None if mode == stat.S_IMODE(info.st_mode) else mode
    times = None if times and times[1] == info[stat.ST_MTIME] else times
    refusal = set_attributes(hidden, mode, times)
    if mode is not None or times:
        info = os.lstat(hidden)
    if needs_mode and mode not in (None, stat.S_IMODE(info.st_mode)):
        insist(b"mode", refusal)
    if expected is not None and has_changed(lstat(path), expected):
        return CHANGED + ABSENT
    insist(b"rename", attempt(os.rename, hidden, path))
    return done(info, refusal, lost)


def remove(fields, path, expected):
    is_folder = fields.number()
    info = lstat(path)
    if has_changed(info, expected):
        return CHANGED + ABSENT
    if info:
        (os.rmdir if is_folder else os.unlink)(path)
    return done()


def update(fields, path, expected):
    owner, mode, times = fields.attributes()
    if expected is not None:
        info = lstat(path)
        if not info or has_changed(info, expected):
            return CHANGED + ABSENT
    refusal = attempt(os.chown, path, *owner) if owner else None
    if not refusal:
        refusal = set_attributes(path, mode, times)
    return done(lstat(path) if expected else None, refusal)


def make_folder(fields, path, _):
    error = attempt(os.mkdir, path, fields.number())
    if not error:
        return done()
    info = lstat(path)
    if not info:
        raise error
    return CHANGED + present(info)


def commit(fields, umask):
    os.umask(int(umask))
    outcomes = []
    while fields:
        operation = (place, remove, update, make_folder)[fields.number()]
        try:
            outcomes.append(operation(fields, fields.bytes(), fields.expectation()))
        except Refused as refusal:
            outcomes.append(failed(refusal.args[1]) + string(refusal.args[0]))
        except OSError as error:
            outcomes.append(failed(error) + string(b""))
    return b"".join(outcomes)


# Serving

OPERATIONS = {
    b"look": lambda fields: for_each(look, fields),
    b"list": list_folders,
    b"read": lambda fields: for_each(read, fields),
    b"checksum": checksum,
    b"checksum-ranges": checksum_ranges,
    b"sums": sum_blocks,
    b"create": create_files,
    b"copy": copy_ranges,
    b"attributes": copy_extended_attributes,
    b"commit": commit,
}


def unescape(word):
    first, *rest = word.split(b"\\0")
    return first + b"".join(bytes([int(part[:3], 8)]) + part[3:] for part in rest)


def answer(output, status):
    sys.stdout.buffer.write(output)
    sys.stdout.buffer.write(b"\n%s %d\n" % (MARK, status))
    sys.stdout.buffer.flush()


def serve(requests):
    answer(b"", 0)
    for line in iter(requests.readline, b""):
        # Never run a truncated request. The server may notice a lost connection, and end the input, hours
        # later.
        if not line.endswith(b"\n"):
            return
        size, operation, *words = line.split()
        data = requests.read(int(size) + 1) if int(size) else b"\n"
        if len(data) <= int(size):
            return
        if operation == b"quit":
            staged.clear()
            return
        try:
            output, status = OPERATIONS[operation](Fields(data[1:-1]), *map(unescape, words)), 0
        except OSError as error:
            output, status = (error.strerror or "").encode(), 1
        answer(output, status)


def remove_staged():
    """Removes leftover partial files. A retry may have reused a name, so the inode and ctime must still match."""
    for path, inode, changed_at in staged:
        try:
            info = os.lstat(path)
            if (info.st_ino, info.st_ctime_ns) == (inode, changed_at):
                os.unlink(path)
        except OSError:
            pass


try:
    serve(sys.stdin.buffer)
finally:
    remove_staged()
