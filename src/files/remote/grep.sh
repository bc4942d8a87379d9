# Takes grep's flags, a text and files. Prints a line for each file: 0 if it holds the text, and 1 if it does not.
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
  if test $none = 1; then echo 1; else grep "$flags" -e "$text" -- "$file"; echo $?; fi
done
