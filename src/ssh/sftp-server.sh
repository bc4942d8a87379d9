# Sets $server to the path of OpenSSH's sftp-server, or fails.
find_sftp_server() {
  configured=$(sed -n 's/^[[:space:]]*[Ss]ubsystem[[:space:]]*sftp[[:space:]]*\(\/[^[:space:]]*\/sftp-server\).*/\1/p' /etc/ssh/sshd_config 2>/dev/null)
  for server in $configured /usr/lib/openssh/sftp-server /usr/libexec/openssh/sftp-server /usr/lib/ssh/sftp-server \
    /usr/libexec/sftp-server /usr/libexec/ssh/sftp-server /usr/lib/misc/sftp-server /usr/lib64/misc/sftp-server \
    /usr/lib/sftp-server /usr/local/libexec/sftp-server "$(command -v sftp-server)"; do
    test -f "$server" && test -x "$server" && return
  done
}
