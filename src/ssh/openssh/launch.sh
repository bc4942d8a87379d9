# Execs ssh with its log sent to our stdout, so that nothing a server prints on stderr can be mistaken for the
# log. $1 is a private folder, which is removed when ssh ends.
folder=$1
shift
mkfifo "$folder/log" || exit
exec 3<&0 4<>"$folder/log" 5<"$folder/log"
cat <&5 2>/dev/null 3<&- 4>&- &

# Kills ssh when sshdeck's end of stdin closes. So even after a kill -9 of sshdeck, no master is left except
# one that has forked for ControlPersist.
watch() {
  trap '' INT HUP
  read -r _ <&3
  exec 4>&-
  # The signal is repeated, since ssh 9.2 misses one that arrives just before it waits.
  tries=0
  while kill $$ && test $((tries += 1)) -lt 25; do sleep 0.2 || sleep 1; done
  test "$tries" -lt 25 || kill -9 $$
  rm -rf "$folder"
}
# The watcher also holds the log's FIFO open, so that cat does not see EOF before ssh has opened it.
watch >/dev/null 2>&1 5<&- &
exec ssh -E "$folder/log" "$@" </dev/null >/dev/null 3<&- 4>&- 5<&-
