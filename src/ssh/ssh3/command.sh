# Runs $command with byte-exact streams. On its own, ssh3 does not forward EOF on stdin and adds text to
# stdout and stderr, and its server may drop the last output. So stdin arrives in chunks, each after a line
# with its size, and a size of 0 means EOF. Markers show where the output begins and ends. The script then
# waits for one more line, which confirms that all output has arrived.
say() { printf '\001%s %s\n' "$mark" "$1"; }
if test "$(printf abc | dd bs=2 count=1 iflag=fullblock 2>/dev/null)" = ab; then
  take() { dd bs="$1" count=1 iflag=fullblock; }
else
  take() { dd ibs=1 obs=65536 count="$1"; }
fi
feed() {
  while read -r size && test "$size" != 0 && take "$size" 2>/dev/null; do say "took $size" >&2; done
}
# The SSH3 server does not set $SHELL.
SHELL=$({ getent passwd "$USER" || grep "^$USER:" /etc/passwd; } 2>/dev/null | cut -d: -f7)
export SHELL="${SHELL:-/bin/sh}"
say begin
say begin >&2
feed | {
  # Each cat runs until every process that the command started has closed that stream.
  { { "${shell:-$SHELL}" -c "$command" 3>&- 4>&-; say "status $?" >&4; } 2>&1 >&3 | cat >&2; } 3>&1 4>&2 | cat
  say end
  say end >&2
  cat >/dev/null
}
read -r _
