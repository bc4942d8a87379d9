# Connects stdin and stdout, in control mode, to the tmux that holds one shell. Runs after tmux.sh.
mark=$1 how=$2 id=$3 owner=$4 columns=$5 rows=$6
decode "$7"; folder=$decoded
decode "$8"; command=$decoded
answer() { printf '\n%s %s\n' "$mark" "$*"; }
refuse() { answer "$@"; exit; }

# The script that runs in the tmux pane. It starts the shell only once a client is attached, so that no output
# is missed. When the shell exits, it waits for a client to see the exit status, for at most a day.
pane='dir=$1 tmux=$2 command=$SSHDECK_COMMAND
unset TMUX TMUX_PANE TERM_PROGRAM TERM_PROGRAM_VERSION SSHDECK_COMMAND
SSH_TTY=$(tty); export SSH_TTY
trap : INT QUIT
"$tmux" -S "$dir/tmux" wait-for watched
if [ -n "$command" ]; then "$SHELL" -c "$command"; else "$SHELL" -l; fi
status=$?
exec 2>/dev/null
"/proc/$PPID/exe" -V >/dev/null && tmux=/proc/$PPID/exe
[ -S "$dir/tmux" ] || { umask 077; mkdir -p "$dir" && [ -O "$dir" ] && kill -USR1 $PPID && sleep 1; }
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

claim() {
  echo "$owner" >"$dir/owner"
  [ -z "$SSH_AUTH_SOCK" ] || ln -sf "$SSH_AUTH_SOCK" "$dir/agent"
}

# Adds the most likely cause, if there is one, to an error message from tmux.
explain() {
  case $tmux in /proc/*) echo "$1" ;; *) echo "$1; if tmux was upgraded there, only the old version can reach this shell" ;; esac
}

dir=$base/sshdeck-shell-$id tmux=$installed
if [ "$how" = new ] && [ ! -e "$dir" ]; then
  [ -n "$tmux" ] || refuse failed 'there is no tmux there'
  case $("$tmux" -V) in 'tmux '[012].* | 'tmux 3.0'*) refuse failed 'its tmux is older than 3.1' ;; esac
  said=$(mkdir -m 700 "$dir" 2>&1) || refuse failed "$said"
  said=$(create 2>&1 </dev/null) || { rm -rf "$dir"; refuse failed "$said"; }
  outcome=created
else
  look
  locate "$id"
  if has_ended; then
    ! owns_folder || rm -rf "$dir"
    refuse gone
  fi
  owns_folder && [ -S "$dir/tmux" ] || refuse failed "its socket has gone from $dir, and the shell may still be running"
  [ -n "$tmux" ] || refuse failed 'tmux has been removed there, and the shell may still be running'
  clients=$(t list-clients -F '#{client_pid}' 2>&1 </dev/null) || {
    # The tmux server may have been exiting, so check again.
    pause; look; locate "$id"
    ! has_ended || { rm -rf "$dir"; refuse gone; }
    refuse failed "$(explain "$clients")"
  }
  [ "$how" != resume ] || [ ! -e "$dir/owner" ] || [ "$(cat "$dir/owner")" = "$owner" ] || refuse taken
  [ "$how" != adopt ] || [ -z "$clients" ] || refuse taken
  outcome=attached
fi
claim
if [ "$outcome" = attached ] && [ -n "$clients" ]; then
  kill -9 $clients
  # Wait for the killed clients to go before attaching. tmux 3.3 crashes if one client goes away while another
  # is still connecting.
  tries=0
  while [ $((tries += 1)) -le 100 ] && [ -n "$(t list-clients 2>/dev/null </dev/null)" ]; do :; done
fi

# Kills our tmux client when the heartbeats from sshdeck stop. After the connection has died, the client's
# output is no longer read, and tmux would block the shell until it is.
watch() {
  trap 'kill $!; exit' TERM
  last=
  while sleep 15 & wait $!; do
    beat=$(t show -gqv @beat) || { look; locate "$id"; beat=$(t show -gqv @beat); } || exit
    [ -e "$dir/owner" ] || ! owns_folder || claim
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
status=$?
kill $!
[ $status != 1 ] || answer unreachable "$(explain 'tmux would not attach')"
# Delete any unfinished paste, since it may hold a secret.
t delete-buffer -b "$mark" </dev/null >/dev/null 2>&1
exit 0
