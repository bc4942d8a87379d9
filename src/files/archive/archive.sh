# Runs the Python program $1 with the remaining arguments. With no arguments, it only tests for a usable
# python3.
# On macOS, python3 may be only a stub that offers to install the developer tools.
if test -d /System/Library; then xcode-select -p >/dev/null || return 1; fi
python3 -I -S -c "import sys, zlib; sys.exit(sys.hexversion < 0x3060000)" </dev/null || return 1
test $# = 0 && return 0
for word; do
  decode "$word"
  shift
  set -- "$@" "$decoded"
done
LC_ALL=C.UTF-8 python3 -I -S -c "$@" </dev/null
