# Takes grep's flags, a text and files. Prints a line for each file: 0 if it contains the text, 1 if not, and
# 2 if unknown.
LC_ALL=C
export LC_ALL
flags=$1
decode "$2"; text=$decoded
shift 2
for file; do
  decode "$file"
  shift
  set -- "$@" "$decoded"
done
# Usually no file matches, which a single grep over all of them can show.
grep "$flags" -e "$text" -- "$@"
none=$?
for file; do
  case $file in
    *.gz|*.tgz|*.GZ)
      # Decompression stops at 4 GB. For a larger or damaged file with no match so far, the answer is unknown.
      case $({ { gzip -dc <"$file"; echo "gzip $?" >&3; } | head -c 4000000000 | grep "$flags" -e "$text"; echo "grep $?"; } 3>&1) in
        *"grep 0"*) echo 0;;
        *"gzip 0"*) echo 1;;
        *) echo 2;;
      esac;;
    *) if test $none = 1; then echo 1; else grep "$flags" -e "$text" -- "$file"; echo $?; fi;;
  esac
done
