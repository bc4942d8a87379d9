# Runs OpenSSH's sftp-server as root. sudo is given that program directly, so a sudoers rule for it alone is
# enough.
find_sftp_server || { say 'no server'; exit 1; }

# A login script may have merged stderr into stdout, so all messages are relayed to stdout, and stop before
# SFTP begins there. With -e and -l, sftp-server logs that it has started. A prompt has no line feed, so dd is
# used to read whatever has arrived.
relay() {
  while text=$(dd bs=65536 count=1 2>/dev/null; echo x) && test "$text" != x; do
    case $text in *'session opened for local user'*) say started; exec cat >/dev/null ;; esac
    printf %s "${text%x}"
  done
}
{ "$@" -- "$server" -e -l INFO 2>&1 >&3 3>&- | relay 3>&-; } 3>&1
exit
