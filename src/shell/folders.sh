# On Linux: the start time, the id and the working folder of each shell that has a terminal on this very login.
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
  printf '%s %s %s\n' "$started" "${process#/proc/}" "$PWD"
done
exit 0
