# Takes pairs of files, and gives the second of each the ACL and extended attributes of the first.
# Prints the number of each pair, from 0, that has an ACL which could not be copied.
# The system's own programs start faster than a version manager's stand-ins for them.
PATH=/usr/bin:/bin:$PATH
cp --attributes-only --version >/dev/null || exit 1

# A cp for each of many files is slow, and few files have any attributes. Python finds those that do.
needed=all
if test $# -gt 16; then
  needed=$(python3 -I -S -c '
import os, re, sys
def has_any(name):
    path = re.sub(rb"\\0(...)", lambda escape: bytes([int(escape.group(1), 8)]), name.encode())
    try:
        return any(not key.startswith("security.") for key in os.listxattr(path))
    except OSError:
        return False
print("", *{index // 2 for index, name in enumerate(sys.argv[1:]) if has_any(name)}, "")
' "$@") || needed=all
fi

pair=0
while test $# -gt 1; do
  case $needed in
    all | *" $pair "*)
      decode "$1"; from=$decoded
      decode "$2"; to=$decoded
      if test -f "$from" && test -f "$to" && ! test -h "$to"; then
        if ! cp --attributes-only --preserve=mode,xattr -- "$from" "$to"; then
          case $(ls -ld -- "$from") in ??????????+*) echo $pair ;; esac
        fi
        # The mode came too. Until it is whole, the file must be writable and must not be set-id.
        chmod u+rw,ug-s -- "$to"
      fi
      ;;
  esac
  pair=$((pair + 1))
  shift 2
done
