# Sets the arguments to the start of a command line for sudo or doas. Its words are read, so they must be English.
say() { printf '\n%s %s\n' "$mark" "$1"; }
PATH=$PATH:/usr/local/bin:/run/wrappers/bin
own_locale=${LC_ALL-}
LC_ALL=C
export LC_ALL

# doas reads a password only from a terminal, so it will do only where it asks for none. sudo may be a link to it.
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
