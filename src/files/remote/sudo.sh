# Becomes OpenSSH's sftp-server, as root. sudo is given that very program, so a rule that allows nothing else will do.
find_sftp_server || { say 'no server'; exit 1; }

# A login script may have joined stderr to stdout, so all words go to stdout, and stop before SFTP begins there. With
# -e and -l the server logs that it has started. A prompt has no line feed, so this takes whatever has come.
relay() {
  while text=$(dd bs=65536 count=1 2>/dev/null; echo x) && test "$text" != x; do
    case $text in *'session opened for local user'*) say started; exec cat >/dev/null ;; esac
    printf %s "${text%x}"
  done
}
{ "$@" -- "$server" -e -l INFO 2>&1 >&3 3>&- | relay 3>&-; } 3>&1
exit
