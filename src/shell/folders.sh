# Linux only. Prints a line for each shell that has a pty on this SSH connection: its start time, its pid, its
# terminal if a tmux client is running there (else a dash), and its working directory.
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
