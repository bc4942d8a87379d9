# What an SFTP server does, with no more than a small BusyBox. Paths are absolute. A failure prints its cause.
refuse() { echo "$1"; exit 1; }
exists() { test -e "$1" || test -h "$1"; }

# Prints a line for each file: its mode as ls has it, its owner, its group, its size and its time. $1 is -L to follow links.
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

# With no stat, ls can still describe many files in one run, if it gives whole times and sorts names as a glob does.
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
    # A line feed in a name may have made two lines of one.
    test $# = $count && printf '%s\n' "$@"
  }
else
  describe_batch() { describe '' "$@"; }
fi

# `test -e` is also false on a dead mount or a bad disk, so only the cause shows that a name has gone.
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
    # A link is listed again, with the time that op_lstat would give it.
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
    # This is the text "${1}" to "${256}", so eval never sees a name.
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

# Prints batches. Each has names with a slash after each, then one more slash, and then a line for each name.
op_list() {
  ls -d "$1/." 2>&1 >/dev/null && cd "$1" || exit
  # A glob hides a failure to read the folder. BusyBox's ls also fails if an entry goes meanwhile, which does no harm.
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

# Prints the file's inode number.
op_check() {
  ls -ldL "$1" 2>&1 >/dev/null || exit
  test -e "$1" || refuse 'No such file'
  test -f "$1" || refuse 'it is not a regular file'
  test "$2" "$1" || refuse 'Permission denied'
  inode_of "$1"
}

# A new file is private until it has its mode. Where a default ACL has overruled the umask, it is described instead.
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

# A dd that copies nothing moves the position in the file, which it shares with the next command.
# Status 2 means that another file has taken the name of the one with the inode number $4.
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

# mv and ln would put the thing inside a folder that has the new name, or that a link there leads to.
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
