# Finds the tmux server that holds a shell. Each shell has a server and a folder of its own. A cleaner may have removed
# that folder, and tmux may have been upgraded, so the running process is what counts.
installed=$(PATH=$PATH:/usr/local/bin:/opt/homebrew/bin; command -v tmux)
# As tmux does.
base=/tmp
[ ! -d "$TMUX_TMPDIR" ] || base=$TMUX_TMPDIR

t() { "$tmux" -u -f /dev/null -S "$dir/tmux" "$@"; }
owns_folder() { [ -O "$dir" ] && [ ! -L "$dir" ]; }
pause() { sleep 0.05 2>/dev/null || sleep 1; }

# The id, the process group and the command line of this account's processes, or at least of those that matter here.
processes() {
  [ -r /proc/self/cmdline ] && [ -r /proc/self/stat ] || { ps -ww -U "$(id -u)" -o pid= -o pgid= -o args=; return; }
  for file in $(echo /proc/[0-9]*/cmdline | xargs grep -ls sshdeck-shell-); do
    process=${file%/*}
    [ -O "$process" ] && read -r line <"$process/stat" || continue
    set -- ${line##*) }
    printf '%s %s %s\n' "${process#/proc/}" "$3" "$(tr '\0\n' '  ' <"$file")"
  done
}

# "ID PID FOLDER" for each server. Only a server leads its own group: the client that started it looks the same otherwise.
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

# Sets $running, and $is_blind if there is no way to list processes.
look() {
  is_blind=
  running=$(processes 2>/dev/null </dev/null) || is_blind=1
}

# For the shell with the id $1, sets $dir, $tmux and, if its server was seen, $pid. It brings a missing socket back.
locate() {
  dir=$base/sshdeck-shell-$1 tmux=$installed pid=
  found=$(servers | grep "^$1 ") || return 0
  found=${found#* }
  pid=${found%% *} dir=${found#* }
  # Another version may not speak its protocol.
  "/proc/$pid/exe" -V >/dev/null 2>&1 && tmux=/proc/$pid/exe
  [ -e "$dir" ] || (umask 077; mkdir -p "$dir")
  owns_folder && [ ! -S "$dir/tmux" ] && kill -USR1 "$pid" || return 0
  tries=0
  while [ ! -S "$dir/tmux" ] && [ $((tries += 1)) -le 100 ]; do pause; done
}

# After `locate`: whether the shell is known to have ended.
has_ended() {
  [ -z "$pid" ] || return 1
  owns_folder && [ -S "$dir/tmux" ] || { [ -z "$is_blind" ]; return; }
  [ -n "$tmux" ] || { [ -z "$is_blind" ]; return; }
  case $(t has-session 2>&1 </dev/null) in 'no server running'*) return 0 ;; *) return 1 ;; esac
}
