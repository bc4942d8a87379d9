# On Linux: the start time, the id and the working folder of each shell that has a terminal on this very login.
# Before the folder comes that terminal, if tmux is running on it, and else a dash.
examine() {
  read -r line <"/proc/$1/stat" || return
  set -- ${line##*) }
  parent=$2 session=$4 terminal=$5 foreground=$6 started=${20}
}
examine $$ && examine "$session" || exit
server=$parent
for process in /proc/[0-9]*; do
  examine "${process#/proc/}" && [ "$parent" = "$server" ] && [ "$terminal" != 0 ] || continue
  cd -P "/proc/$foreground/cwd" || cd -P "$process/cwd" || PWD=
  tty=
  read -r program <"/proc/$foreground/comm" && case $program in tmux*) tty=$(readlink "$process/fd/0") ;; esac
  printf '%s %s %s %s\n' "$started" "${process#/proc/}" "${tty:--}" "$PWD"
done
exit 0
