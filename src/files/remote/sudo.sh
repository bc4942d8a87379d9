# Becomes OpenSSH's sftp-server, as root. sudo is given that very program, so a rule that allows nothing else will do.
# All words go to stderr, since stdout is for SFTP. With -e and -l the server says there when it has started.
say() { printf '\n%s %s\n' "$mark" "$1" >&2; }
PATH=$PATH:/usr/local/bin:/run/wrappers/bin
command -v sudo >/dev/null || { say 'no sudo'; exit 1; }
configured=$(sed -n 's/^[[:space:]]*[Ss]ubsystem[[:space:]]*sftp[[:space:]]*\(\/[^[:space:]]*\/sftp-server\).*/\1/p' /etc/ssh/sshd_config 2>/dev/null)
for server in $configured /usr/lib/openssh/sftp-server /usr/libexec/openssh/sftp-server /usr/lib/ssh/sftp-server \
  /usr/libexec/sftp-server /usr/libexec/ssh/sftp-server /usr/lib/misc/sftp-server /usr/lib64/misc/sftp-server \
  /usr/lib/sftp-server /usr/local/libexec/sftp-server "$(command -v sftp-server)"; do
  test -f "$server" && test -x "$server" || continue
  printf '\n%s\n' "$mark"
  say begin
  LC_ALL=C exec sudo "$asking" -p "$mark password %p: " -- "$server" -e -l INFO
done
say 'no server'
exit 1
