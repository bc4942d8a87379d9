# Becomes OpenSSH's sftp-server, as root. sudo is given that very program, so a rule that allows nothing else will do.
# All words go to stderr, since stdout is for SFTP. With -e and -l the server says there when it has started.
say() { printf '\n%s %s\n' "$mark" "$1" >&2; }
PATH=$PATH:/usr/local/bin:/run/wrappers/bin
command -v sudo >/dev/null || { say 'no sudo'; exit 1; }
find_sftp_server || { say 'no server'; exit 1; }
printf '\n%s\n' "$mark"
say begin
LC_ALL=C exec sudo "$asking" -p "$mark password %p: " -- "$server" -e -l INFO
