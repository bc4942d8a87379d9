# Takes grep's flags, a text and files. Prints a line for each file: 0 if it holds the text, 1 if it does not, and else 2.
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
# Mostly none does, which one grep can show.
grep "$flags" -e "$text" -- "$@"
none=$?
for file; do
  case $file in
    *.gz|*.tgz|*.GZ)
      # Unpacking stops at 4 GB, and a file that is damaged or larger is not known to lack the text.
      case $({ { gzip -dc <"$file"; echo "gzip $?" >&3; } | head -c 4000000000 | grep "$flags" -e "$text"; echo "grep $?"; } 3>&1) in
        *"grep 0"*) echo 0;;
        *"gzip 0"*) echo 1;;
        *) echo 2;;
      esac;;
    *) if test $none = 1; then echo 1; else grep "$flags" -e "$text" -- "$file"; echo $?; fi;;
  esac
done
