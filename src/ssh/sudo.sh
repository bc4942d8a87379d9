# Sets "$@" to the start of a sudo or doas command line. Their messages are parsed, so the locale is set to C.
say() { printf '\n%s %s\n' "$mark" "$1"; }
PATH=$PATH:/usr/local/bin:/run/wrappers/bin
own_locale=${LC_ALL-}
LC_ALL=C
export LC_ALL

# doas reads a password only from a terminal, so it works only if it needs none. sudo may be a symlink to
# doas.
if command -v sudo >/dev/null; then
  case $(sudo -V 2>&1 </dev/null) in
    *'usage: doas'*) say doas; set -- sudo -n ;;
    *) set -- sudo "$asking" -p "$mark password %p: " ;;
  esac
elif command -v doas >/dev/null; then
  say doas
  set -- doas -n
else
  say 'no sudo'
  exit 1
fi
