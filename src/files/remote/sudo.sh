# Runs OpenSSH's sftp-server as root. sudo is given that program directly, so a sudoers rule for it alone is
# enough.
find_sftp_server || { say 'no server'; exit 1; }

# Relays sudo's messages from stderr to stdout, and discards them once SFTP has begun. A login script may have
# merged stderr into stdout, so a later message could corrupt the SFTP stream. SFTP has begun when sftp-server
# logs "session opened", which its -e and -l flags turn on. dd does the reading because a prompt has no line
# feed, and `read` would wait for one.
relay() {
  while text=$(dd bs=65536 count=1 2>/dev/null; echo x) && test "$text" != x; do
    case $text in *'session opened for local user'*) say started; exec cat >/dev/null ;; esac
    printf %s "${text%x}"
  done
}
{ "$@" -- "$server" -e -l INFO 2>&1 >&3 3>&- | relay 3>&-; } 3>&1
exit
