# The command that starts a helper. Any login shell must pass it on unchanged, so it is sent as one line,
# without its comments, and must contain no single quote, backslash or exclamation mark. $1 is "python" to
# prefer Python.
exec 2>/dev/null;
# Report which files this shell sees, and with which rights. remote/same-view.ts compares that with what SFTP
# sees.
echo;
echo "paths $(date -r / +%s) $(readlink /proc/self/ns/mnt)";
grep -E "^(Uid|Gid|Groups|CapEff):" /proc/self/status;
# A version manager's shim takes ten times as long to start as the system's own Python.
case $(command -v python3) in */shims/*) PATH=/usr/bin:$PATH;; esac;
# On macOS, python3 may be only a stub that offers to install the developer tools.
if test -d /System/Library; then xcode-select -p >/dev/null || set -- sh; fi;
if test "$1" = python && python3 -I -S -c "import sys; sys.exit(sys.hexversion < 0x3060000)" </dev/null >/dev/null; then
  echo sshdeck-helper python;
  exec python3 -I -S -c "import sys; source = sys.stdin.buffer; exec(source.read(int(source.readline())))";
fi;
echo sshdeck-helper sh;
exec sh
