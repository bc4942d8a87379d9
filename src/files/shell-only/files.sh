# The operations of an SFTP server, in sh. A small BusyBox is enough. Paths are absolute. A failure prints its
# cause.
refuse() { echo "$1"; exit 1; }
exists() { test -e "$1" || test -h "$1"; }

# `describe` prints a line for each file: mode (as ls shows it), uid, gid, size and mtime. $1 is -L to follow
# symlinks.
if stat -c %Y / >/dev/null; then
  describe() { follow=$1; shift; stat $follow -c '%A %u %g %s %Y' -- "$@"; }
else
  describe() {
    follow=$1; shift
    for file; do
      line=$(ls -ldn $follow -- "$file") || return
      if test -n "$follow" && ! test -e "$file"; then echo ': No such file' >&2; return 1; fi
      (set -f; set -- $line; echo "$1 $3 $4 ${5%,} $(date -r "$file" +%s 2>/dev/null || echo 0)")
    done
  }
fi

op_stat() { describe -L "$1" 2>&1; }
op_lstat() { describe '' "$1" 2>&1; }

# `describe_batch` describes many files in one run of stat. If there is no stat it uses ls, provided that ls
# has --full-time and sorts names as a glob does. Failing that, it takes one file at a time.
if stat -c %Y / >/dev/null; then
  describe_batch() { stat -c '%A %u %g %s %Y' -- "$@"; }
elif ls -ldn --full-time / >/dev/null && test "$(echo $(ls -d /./ / /.))" = '/ /. /./'; then
  lists_by_ls=yes
  describe_batch() {
    count=$#
    lines=$(TZ=UTC0 ls -ldn --full-time -- "$@") || return
    set -f
    IFS='
'
    set -- $lines
    # A line feed in a name would add a line, so check the count.
    test $# = $count && printf '%s\n' "$@"
  }
else
  describe_batch() { describe '' "$@"; }
fi

# `test -e` is also false on a dead mount or a bad disk, so only the error message shows that a name is really
# gone.
says_missing() { case $1 in *': No such file or directory') ;; *) return 1 ;; esac; }
is_gone() { complaint=$(ls -ld "$1" 2>&1 >/dev/null); says_missing "$complaint"; }

list_one() {
  if line=$(describe '' "$1"); then
    printf '%s//%s\n' "${1#./}" "$line"
  elif ! is_gone "$1"; then
    refuse "an entry cannot be examined (${complaint##*: })"
  fi
}

list_batch() {
  if lines=$(describe_batch "$@"); then
    for file; do printf '%s/' "${file#./}"; done
    printf '/%s\n' "$lines"
    test -n "$lists_by_ls" || return 0
    # Symlinks are listed again, so that their mtime matches what op_lstat would give.
    for file; do if test -h "$file"; then list_one "$file"; fi; done
  else
    for file; do list_one "$file"; done
  fi
}

# 256 names fit into the 128 KiB that an old kernel allows for arguments.
list_all() {
  if test $# = 1 && ! exists "$1" && is_gone "$1"; then return; fi
  batch= count=0
  while test $# -gt 256; do
    # `batch` is the literal text "${1}" to "${256}", so eval never sees a file name.
    if test -z "$batch"; then
      while test $count -lt 256; do
        count=$((count + 1))
        batch="$batch \"\${$count}\""
      done
    fi
    eval "list_batch $batch"
    shift 256
  done
  list_batch "$@"
}

# Lists the folder $1 in batches. A batch is `NAME/NAME/.../NAME//` followed by a `describe` line for each
# name. A slash is the separator because no name can contain one.
op_list() {
  ls -d "$1/." 2>&1 >/dev/null && cd "$1" || exit
  # A glob hides a failure to read the folder, so check with ls. BusyBox's ls also fails if an entry is
  # deleted meanwhile, which is harmless.
  if ! complaints=$(ls -a 2>&1 >/dev/null); then
    printf '%s\n' "$complaints" | while read -r line; do says_missing "$line" || refuse "$line"; done || exit
  fi
  list_all ./.[!.]*
  list_all ./..?*
  list_all ./*
}

op_realpath() {
  if test -d "$1"; then cd -P "$1" 2>&1 && pwd -P; else ls -ld "$1" 2>&1 >/dev/null && readlink -f "$1"; fi
}

op_readlink() { ls -ld "$1" 2>&1 >/dev/null && readlink "$1"; }

inode_of() { set -f; set -- $(ls -diL "$1"); echo "$1"; }

# Checks that $1 is a regular file that passes the test $2 (-r or -w), and prints its inode number.
op_check() {
  ls -ldL "$1" 2>&1 >/dev/null || exit
  test -e "$1" || refuse 'No such file'
  test -f "$1" || refuse 'it is not a regular file'
  test "$2" "$1" || refuse 'Permission denied'
  inode_of "$1"
}

# Creates the file $1 with mode 200, so that nobody can read it yet, and then sets the mode $2. If a default
# ACL has overridden the umask, this prints the file's attributes instead, and the caller sets the mode.
op_create() {
  exec 2>&1
  ! exists "$1" || refuse 'File exists'
  umask 577
  set -C
  true >"$1" || exit
  case $(ls -ld "$1") in
    --w-------*) chmod "$2" "$1" 2>/dev/null || true ;;
    *) describe '' "$1" ;;
  esac
}

# The first dd copies nothing, and only seeks the descriptor, which the second one shares. Status 2 means that
# the path no longer has the inode number $4, so the file was replaced.
op_read() {
  { dd bs=1 skip="$2" count=0 && dd bs="$3" count=1; } <"$1" || exit 1
  test -z "$4" || test "$(inode_of "$1")" = "$4" || exit 2
}

op_write() {
  test -f "$1" || refuse 'No such file'
  { dd bs=1 seek="$2" count=0 conv=notrunc 2>/dev/null && cat; } 2>&1 1<>"$1"
}

op_truncate() { test -f "$1" && dd if=/dev/null of="$1" bs=1 seek="$2"; }
op_chown() { chown "$2" "$1" 2>&1; }
op_chmod() { chmod "$2" "$1" 2>&1; }
op_touch() { ls -ld "$1" 2>&1 >/dev/null && TZ=UTC0 touch -c -t "$2" "$1" 2>&1; }
op_mkdir() { umask "$2" && mkdir "$1" 2>&1; }
op_rmdir() { rmdir "$1" 2>&1; }
op_remove() { ls -ld "$1" 2>&1 >/dev/null && rm -f "$1" 2>&1; }

# If the new name is a folder, or a symlink to one, mv and ln would put the file inside it, so that is checked
# first.
op_rename() {
  exec 2>&1
  ls -ld "$1" >/dev/null || exit
  if test "$3" != replace && exists "$2"; then refuse 'File exists'; fi
  if test -d "$2"; then
    test -h "$2" && ! test -d "$1" || refuse 'Is a directory'
    rm -f "$2" || exit
  fi
  mv -f "$1" "$2"
}

op_link() {
  ! exists "$2" || refuse 'File exists'
  ln $3 -- "$1" "$2" 2>&1
}

echo
echo "umask $(umask)"
