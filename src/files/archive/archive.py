# Packs and unpacks archives. It runs on Python 3.6 and later, with the standard library alone.
#   pack FORMAT OUTPUT FOLDER NAME...      unpack ARCHIVE FOLDER MOST_BYTES MOST_ENTRIES
# The last line of output is "ok", or "no" and the reason. OUTPUT, and FOLDER for unpack, must not exist yet, and are
# removed on failure.
import os
import resource
import shutil
import signal
import stat
import sys
import tarfile
import threading
import time
import zipfile

MAX_DEPTH = 128
MAX_MEMORY_BYTES = 1 << 30


class Refusal(Exception):
    pass


def stop_when_abandoned():
    """Closing the SSH session sends no signal, so write to stdout regularly and stop when that fails."""
    try:
        while True:
            time.sleep(0.5)
            os.write(1, b"\n")
    except OSError:
        os.kill(os.getpid(), signal.SIGTERM)


def walk(name):
    yield name
    if os.path.isdir(name) and not os.path.islink(name):
        for inner in sorted(os.listdir(name)):
            yield from walk(os.path.join(name, inner))


def add_to_zip(archive, name):
    try:
        name.encode("utf-8")
    except UnicodeEncodeError:
        raise Refusal("the name " + name + " is not UTF-8, which a zip needs; use a tar")
    facts = os.lstat(name)
    moment = max(time.localtime(facts.st_mtime)[:6], (1980, 1, 1, 0, 0, 0))
    entry = zipfile.ZipInfo(name + "/" * stat.S_ISDIR(facts.st_mode), moment)
    entry.external_attr = facts.st_mode << 16
    if stat.S_ISREG(facts.st_mode):
        entry.compress_type = zipfile.ZIP_DEFLATED
        entry.file_size = facts.st_size
        with open(name, "rb") as source, archive.open(entry, "w") as target:
            shutil.copyfileobj(source, target)
    elif stat.S_ISLNK(facts.st_mode):
        archive.writestr(entry, os.fsencode(os.readlink(name)))
    elif stat.S_ISDIR(facts.st_mode):
        archive.writestr(entry, b"")
    else:
        raise Refusal(name + " is a device, pipe or socket, which a zip cannot hold")


def pack(output, kind, folder, names):
    os.chdir(folder)
    if kind == "zip":
        with zipfile.ZipFile(output, "w") as archive:
            for name in names:
                for inner in walk(name):
                    add_to_zip(archive, inner)
    else:
        level = {"compresslevel": 6} if kind == "gz" else {}
        with tarfile.open("", "w:" + kind.replace("tar", ""), output, **level) as archive:
            for name in names:
                archive.add(name)


def name_in_zip(entry):
    """The entry's name. Many programs store raw bytes without the UTF-8 flag, and zipfile decodes those as
    code page 437.
    """
    is_from_dos = entry.create_system == 0
    name = entry.filename.encode("utf-8" if entry.flag_bits & 0x800 else "cp437")
    try:
        name.decode("utf-8")
    except UnicodeDecodeError:
        name = entry.filename.encode("utf-8") if is_from_dos else name
    return os.fsdecode(name.replace(b"\\", b"/") if is_from_dos else name)


def members_of(path):
    """Yields (name, kind, mode, mtime, content) for each entry. content is a file object, or the target of a link."""
    if not tarfile.is_tarfile(path) and zipfile.is_zipfile(path):
        archive = zipfile.ZipFile(path)
        for entry in archive.infolist():
            mode = entry.external_attr >> 16
            name = name_in_zip(entry)
            if entry.flag_bits & 1:
                raise Refusal("it has a password")
            moment = time.mktime(entry.date_time + (0, 0, -1))
            if name.endswith("/"):
                yield name, "folder", mode or 0o755, moment, None
            elif stat.S_ISLNK(mode):
                yield name, "link", mode, moment, os.fsdecode(archive.open(entry).read(4096))
            else:
                yield name, "file", mode or 0o644, moment, archive.open(entry)
        return
    if not tarfile.is_tarfile(path):
        raise Refusal("it is not a tar or zip archive")
    archive = tarfile.open(path, errorlevel=2)
    # Refuse a tar with no entries: tarfile takes any file that starts with zeros, such as a disk image, for
    # an empty tar.
    if archive.firstmember is None:
        raise Refusal("it is not a tar or zip archive, or it is empty")
    for entry in archive:
        if entry.isreg():
            yield entry.name, "file", entry.mode, entry.mtime, archive.extractfile(entry)
        else:
            kind = {tarfile.DIRTYPE: "folder", tarfile.SYMTYPE: "link", tarfile.LNKTYPE: "hard link"}.get(entry.type)
            yield entry.name, kind, entry.mode, entry.mtime, entry.linkname
    # tarfile silently stops at a missing or damaged header, so check that the end-of-archive block of zeros
    # is there. Reading on also makes the decompressor reach its checksum, and verify it.
    archive.fileobj.seek(archive.offset)
    rest = archive.fileobj.read(1 << 20)
    if not rest or rest[:512].strip(b"\0"):
        raise Refusal("it is cut short or damaged")


def within(folder, name):
    if name.startswith("/") or ".." in name.split("/"):
        raise Refusal("its entry " + name + " leads outside")
    if os.path.normpath(name).count("/") > MAX_DEPTH:
        raise Refusal("it is over %d folders deep" % MAX_DEPTH)
    return os.path.normpath(os.path.join(folder, name))


def limit_memory():
    """zipfile unpacks bzip2 and LZMA data without any bound, so a few bytes of a zip can fill the memory."""
    soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
    if sys.platform == "linux" and (soft == resource.RLIM_INFINITY or soft > MAX_MEMORY_BYTES):
        resource.setrlimit(resource.RLIMIT_DATA, (MAX_MEMORY_BYTES, hard))


def unpack(path, folder, room, most_entries, block_bytes):
    most_bytes = room
    umask = os.umask(0)
    os.umask(umask)
    # The name and content of each symlink, by its path.
    links = {}
    folders = []
    for count, (name, kind, mode, moment, content) in enumerate(members_of(path)):
        if count >= most_entries:
            raise Refusal("it has over %d entries" % most_entries)
        target = within(folder, name)
        os.makedirs(target if kind == "folder" else os.path.dirname(target), exist_ok=True)
        if kind == "folder":
            folders.append((target, mode, moment))
            continue
        original = within(folder, content) if kind == "hard link" else None
        # GNU tar stores a file that it was given twice as a hard link to itself.
        if original == target:
            continue
        # A later entry with the same name replaces the earlier one, as with tar.
        links.pop(target, None)
        if os.path.isfile(target):
            os.unlink(target)
        if kind == "link":
            links[target] = (name, content)
        elif original in links:
            links[target] = (name, links[original][1])
        elif kind == "hard link":
            os.link(original, target)
        elif kind == "file":
            with open(target, "xb") as output:
                for block in iter(lambda: content.read(1 << 20), b""):
                    # The end of a file takes a whole block of the disk.
                    room -= len(block) + -len(block) % block_bytes
                    if room < 0:
                        raise Refusal("it holds more than %d MB, which is all that there is room for" % (most_bytes // 10**6))
                    output.write(block)
            os.chmod(target, mode & 0o777 & ~umask)
            os.utime(target, (moment, moment))
        else:
            raise Refusal("its entry " + name + " is a device or a pipe")
    # Symlinks are made last, so that no file is ever written through one.
    for target, (_, content) in links.items():
        os.symlink(content, target)
    for target, mode, moment in reversed(folders):
        os.chmod(target, mode & 0o777 & ~umask | 0o700)
        os.utime(target, (moment, moment))
    check_links(folder, links)


def check_links(folder, links):
    """Refuses symlinks that lead outside. If the archive is a single folder, the caller will rename that
    folder, so it is renamed here too, to catch a symlink that stays inside only by way of the old name.
    """
    old_top = new_top = folder
    tops = [os.path.join(folder, name) for name in os.listdir(folder)]
    if len(tops) == 1 and stat.S_ISDIR(os.lstat(tops[0]).st_mode):
        old_top = tops[0]
        new_top = os.path.join(folder, os.urandom(8).hex())
        os.rename(old_top, new_top)
    inside = os.path.realpath(new_top) + "/"
    for target, (name, _) in links.items():
        link = os.path.join(new_top, os.path.relpath(target, old_top))
        if not (os.path.realpath(link) + "/").startswith(inside):
            raise Refusal("its link " + name + " leads outside; if you trust it, unpack it in a shell")


def run(operation, *arguments):
    if operation == "pack":
        kind, made, folder = arguments[:3]
        output = os.fdopen(os.open(made, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb")
        try:
            with output:
                pack(output, kind, folder, arguments[3:])
        except BaseException:
            os.unlink(made)
            raise
    else:
        path, made, most_bytes, most_entries = arguments
        os.mkdir(made)
        try:
            disk = os.statvfs(made)
            room = disk.f_bavail * disk.f_frsize * 9 // 10 if disk.f_blocks else int(most_bytes)
            # A network file system may state its transfer size as its block size, which is far too large.
            block_bytes = min(disk.f_frsize or 1, 4096)
            limit_memory()
            unpack(path, made, min(int(most_bytes), room), int(most_entries), block_bytes)
        except BaseException:
            shutil.rmtree(made, ignore_errors=True)
            raise


def main():
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: sys.exit(1))
    threading.Thread(target=stop_when_abandoned, daemon=True).start()
    try:
        run(*sys.argv[1:])
        answer = "ok"
    except OSError as error:
        answer = "no " + (error.strerror or str(error)).lower() + (": " + error.filename if error.filename else "")
    except MemoryError:
        answer = "no it takes too much memory; if you trust it, use a shell"
    except Exception as error:
        answer = "no " + (str(error) or "it is damaged")
    os.write(1, answer.replace("\n", " ").encode("utf-8", "surrogateescape") + b"\n")


main()
