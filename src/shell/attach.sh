# Joins stdin and stdout to the tmux that holds one shell, in control mode. Each shell has a tmux server and a folder of its own.
mark=$1 how=$2 dir=${TMUX_TMPDIR:-/tmp}/sshdeck-shell-$3 owner=$4 columns=$5 rows=$6
decode "$7"; folder=$decoded
decode "$8"; command=$decoded
answer() { printf '\n%s %s\n' "$mark" "$*"; }
refuse() { answer "$@"; exit; }
t() { "$tmux" -u -f /dev/null -S "$dir/tmux" "$@"; }

tmux=$(PATH=$PATH:/usr/local/bin:/opt/homebrew/bin; command -v tmux) || refuse failed 'there is no tmux there'

# What runs in the pane. It waits to be watched, so that nothing that the shell prints is missed.
# At the end it waits until that has been seen, for at most a day.
pane='dir=$1 tmux=$2 command=$SSHDECK_COMMAND
unset TMUX TMUX_PANE TERM_PROGRAM TERM_PROGRAM_VERSION SSHDECK_COMMAND
SSH_TTY=$(tty); export SSH_TTY
trap : INT QUIT
"$tmux" -S "$dir/tmux" wait-for watched
if [ -n "$command" ]; then "$SHELL" -c "$command"; else "$SHELL" -l; fi
status=$?
exec 2>/dev/null
sleep 86400 &
sleeper=$!
{ "$tmux" -S "$dir/tmux" rename-session "ended-$status" \; wait-for seen; kill $sleeper; } &
wait $sleeper
rm -rf "$dir"'

create() (
  cd "${folder:-.}" 2>/dev/null
  [ -z "$SSH_AUTH_SOCK" ] || SSH_AUTH_SOCK=$dir/agent
  export SSHDECK_COMMAND="$command"
  t start-server \; set -g history-limit 10000 \; set -g default-terminal xterm-256color \; set -g status off \; \
    set -g update-environment '' \; set -g automatic-rename off \; \
    new-session -d -x "$columns" -y "$rows" /bin/sh -c "$pane" sshdeck "$dir" "$tmux"
)

if [ "$how" = new ] && [ ! -e "$dir" ]; then
  case $("$tmux" -V) in 'tmux '[012].* | 'tmux 3.0'*) refuse failed 'its tmux is older than 3.1' ;; esac
  said=$(mkdir -m 700 "$dir" 2>&1) || refuse failed "$said"
  said=$(create 2>&1 </dev/null) || { rm -rf "$dir"; refuse failed "$said"; }
  outcome=created
else
  [ -O "$dir" ] && [ ! -L "$dir" ] || refuse gone
  clients=$(t list-clients -F '#{client_pid}' 2>&1 </dev/null) || case $clients in
    'no server running'* | *'No such file'*) rm -rf "$dir"; refuse gone ;;
    *) refuse failed "$clients" ;;
  esac
  [ "$how" != resume ] || [ "$(cat "$dir/owner")" = "$owner" ] || refuse taken
  [ "$how" != adopt ] || [ -z "$clients" ] || refuse taken
  outcome=attached
fi
echo "$owner" >"$dir/owner"
if [ "$outcome" = attached ] && [ -n "$clients" ]; then
  kill -9 $clients
  # tmux 3.3 crashes if it tells a client that is still connecting that another has gone.
  tries=0
  while [ $((tries += 1)) -le 100 ] && [ -n "$(t list-clients 2>/dev/null </dev/null)" ]; do :; done
fi
[ -z "$SSH_AUTH_SOCK" ] || ln -sf "$SSH_AUTH_SOCK" "$dir/agent"

# tmux stops the shell's output for a client that reads nothing, so one whose link has died is ended.
watch() {
  trap 'kill $!; exit' TERM
  last=
  while sleep 15 & wait $!; do
    beat=$(t show -gqv @beat) || exit
    [ "$beat" != "$last" ] || { kill -9 "$client"; exit; }
    last=$beat
  done
}

answer $outcome
exec 3<&0
"$tmux" -u -S "$dir/tmux" -C attach <&3 3<&- &
client=$!
watch </dev/null >/dev/null 2>&1 3<&- &
wait $client
kill $!
# Half a paste may be a secret.
t delete-buffer -b "$mark" </dev/null >/dev/null 2>&1
exit 0
