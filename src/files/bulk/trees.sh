# Lists a tree, and packs and unpacks small files. Each operation works within the folder $1.
test -z "$takes_slowly" || exit
# A user's TAR_OPTIONS could be --remove-files. macOS's tar would add a ._ file for each.
unset TAR_OPTIONS TAPE
COPYFILE_DISABLE=1
export COPYFILE_DISABLE

# Prints a record for everything in the tree, but does not enter folders that match a pattern on stdin. It takes GNU find.
op_list() {
  cd -- "$1" || exit
  set -- ! -readable -o ! -executable -o ! -perm -u+rx
  while IFS= read -r pattern; do set -- "$@" -o -path "$pattern"; done
  exec find . -ignore_readdir_race -mindepth 1 -printf '%y %s %m %U %G %Ts %As %P\0' -type d \( "$@" \) -prune
}

# Takes a name on each line of stdin. Not every tar has -T.
op_pack() {
  cd -- "$1" || exit
  set -f
  IFS='
'
  exec tar -c -f - $(cat)
}

# Takes the files' folders, one on each line, then an empty line, and then the archive. $2 is the SFTP server's umask.
# tar would make a folder that has gone. An ACL, which ls marks with a +, takes the place of a umask that $3 relies on.
op_unpack() {
  cd -- "$1" && umask "$2" || exit
  relies_on=$3
  set -- .
  while IFS= read -r folder && test -n "$folder"; do set -- "$@" "$folder"; done
  listing=$(ls -ldLn "$@") || exit
  case "$relies_on
$listing" in umask*"
d"?????????+*) exit 1 ;; esac
  exec tar -x -m -o --no-same-permissions -f -
}

op_find() { test -f "$1"; }

serve
