# Prints the name of the first program that can list listening TCP sockets, and then its list.
PATH=$PATH:/usr/sbin:/sbin
LC_ALL=C
export LC_ALL
try() {
  name=$1; shift
  list=$("$@" 2>/dev/null) || return
  printf '\nsshdeck-ports %s\n%s\nsshdeck-ports end\n' "$name" "$list"
  exit
}
sockets() { grep ' 0A ' /proc/net/tcp /proc/net/tcp6 || test -r /proc/net/tcp; }
try ss ss -ltnp
case $(uname) in
  Linux) try netstat netstat -ltnp; try proc sockets ;;
  FreeBSD) try sockstat sockstat -46l -P tcp ;;
esac
try bsd netstat -an
