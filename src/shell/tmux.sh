# Finds the tmux server that holds a shell. Each shell has its own server and socket folder. The server is
# found by its running process, since a /tmp cleaner may have removed the folder, and the installed tmux may
# have been upgraded.
installed=$(PATH=$PATH:/usr/local/bin:/opt/homebrew/bin; command -v tmux)
# The same base folder that tmux uses for its own sockets.
base=/tmp
[ ! -d "$TMUX_TMPDIR" ] || base=$TMUX_TMPDIR

t() { "$tmux" -u -f /dev/null -S "$dir/tmux" "$@"; }
owns_folder() { [ -O "$dir" ] && [ ! -L "$dir" ]; }
pause() { sleep 0.05 2>/dev/null || sleep 1; }

# Prints the pid, process group and command line of this account's processes, or at least of those that name a
# shell's folder.
processes() {
  [ -r /proc/self/cmdline ] && [ -r /proc/self/stat ] || { ps -ww -U "$(id -u)" -o pid= -o pgid= -o args=; return; }
  for file in $(echo /proc/[0-9]*/cmdline | xargs grep -ls sshdeck-shell-); do
    process=${file%/*}
    [ -O "$process" ] && read -r line <"$process/stat" || continue
    set -- ${line##*) }
    printf '%s %s %s\n' "${process#/proc/}" "$3" "$(tr '\0\n' '  ' <"$file")"
  done
}

# Prints "ID PID FOLDER" for each tmux server. A server leads its own process group, which tells it from the
# client that started it.
servers() {
  printf '%s\n' "$running" | while read -r pid group line; do
    [ "$pid" = "$group" ] || continue
    case $line in
      *' -f /dev/null -S '*/sshdeck-shell-*'/tmux start-server '*) line=${line#* -S } line=${line%%/tmux start-server *} ;;
      'tmux: server ('*/sshdeck-shell-*'/tmux)'*) line=${line#*\(} line=${line%%/tmux\)*} ;;
      *) continue ;;
    esac
    printf '%s %s %s\n' "${line##*-}" "$pid" "$line"
  done
}

# Sets $running to the list of processes, and $is_blind if there is no way to list them.
look() {
  is_blind=
  running=$(processes 2>/dev/null </dev/null) || is_blind=1
}

# For the shell with the id $1, sets $dir, $tmux and, if its server was found, $pid. Has the server recreate a
# missing socket.
locate() {
  dir=$base/sshdeck-shell-$1 tmux=$installed pid=
  found=$(servers | grep "^$1 ") || return 0
  found=${found#* }
  pid=${found%% *} dir=${found#* }
  # Use the server's own binary if possible, since another version of tmux may not speak its protocol.
  "/proc/$pid/exe" -V >/dev/null 2>&1 && tmux=/proc/$pid/exe
  [ -e "$dir" ] || (umask 077; mkdir -p "$dir")
  owns_folder && [ ! -S "$dir/tmux" ] && kill -USR1 "$pid" || return 0
  tries=0
  while [ ! -S "$dir/tmux" ] && [ $((tries += 1)) -le 100 ]; do pause; done
}

# Succeeds if the shell is known to have ended. Call `locate` first.
has_ended() {
  [ -z "$pid" ] || return 1
  owns_folder && [ -S "$dir/tmux" ] || { [ -z "$is_blind" ]; return; }
  [ -n "$tmux" ] || { [ -z "$is_blind" ]; return; }
  case $(t has-session 2>&1 </dev/null) in 'no server running'*) return 0 ;; *) return 1 ;; esac
}
