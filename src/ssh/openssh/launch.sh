# Becomes ssh, with its log on our stdout, so that nothing that a server prints on stderr can pass for the log.
# $1 is a private folder, which goes when ssh does.
folder=$1
shift
mkfifo "$folder/log" || exit
exec 3<&0 4<>"$folder/log" 5<"$folder/log"
cat <&5 2>/dev/null 3<&- 4>&- &

# Ends ssh when our end of stdin closes, so even kill -9 leaves no master but one that has forked to persist.
watch() {
  trap '' INT HUP
  read -r _ <&3
  exec 4>&-
  # ssh 9.2 misses a signal that comes just before it waits.
  tries=0
  while kill $$ && test $((tries += 1)) -lt 25; do sleep 0.2 || sleep 1; done
  test "$tries" -lt 25 || kill -9 $$
  rm -rf "$folder"
}
# Until then it holds the log open, which ssh has yet to do.
watch >/dev/null 2>&1 5<&- &
exec ssh -E "$folder/log" "$@" </dev/null >/dev/null 3<&- 4>&- 5<&-
