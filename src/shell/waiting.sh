# Lists this account's persistent shells, one on each line in the tmux format $2. If $1 is an id, ends that
# shell instead. Runs after tmux.sh.
decode "$2"; format=$decoded
look
if [ -n "$1" ]; then
  id=$1
  locate "$id"
  if [ -n "$pid" ]; then kill "$pid"; elif owns_folder; then t kill-server; fi
  tmux=$installed waits=0
  until look; pid=$(servers | grep "^$id "); has_ended; do
    [ $((waits += 1)) -le 100 ] || exit 1
    pause
  done
  ! owns_folder || rm -rf "$dir"
  exit 0
fi
folders() {
  servers | while read -r _ _ dir; do
    case $dir in "$base"/sshdeck-shell-* | "${TMUX_TMPDIR:-/tmp}"/sshdeck-shell-*) echo "$dir" ;; esac
  done
  for dir in "$base"/sshdeck-shell-*; do owns_folder && echo "$dir"; done
}
ids=$(folders | sed 's/.*-//' | sort -u)
for id in $ids; do
  locate "$id"
  owns_folder && t list-panes -aF "$id $format" && continue
  if ! has_ended; then
    echo "$id unreachable"
  # A folder with no socket and no owner file may belong to a shell that is just starting, so it is left
  # alone.
  elif owns_folder && [ -e "$dir/owner" ]; then
    rm -rf "$dir"
  fi
done
exit 0
