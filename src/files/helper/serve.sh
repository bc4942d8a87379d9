# The loop of a helper in sh. session.ts describes the requests and answers. Each request runs as the function op_OPERATION.
unset CDPATH POSIXLY_CORRECT
LC_ALL=C
export LC_ALL

answer() {
  case $1 in [0-9]) ;; *) set -- 1 ;; esac
  printf '\n%s %s\n' "$mark" "$1"
}

# Reads exactly $1 bytes, and only then passes them on. head would read past them, into the next request.
if test "$(printf abc | dd bs=2 count=1 iflag=fullblock)" = ab; then
  take() { dd bs="$1" count=1 iflag=fullblock; }
elif test "$(printf abc | dd ibs=1 obs=65536 count=2)" = ab; then
  take() { dd ibs=1 obs="$1" count="$1"; }
else
  take() { false; }
fi

serve() {
  answer 0
  while read -r size operation a b c d; do
    decode "$a" && a=$decoded
    decode "$b" && b=$decoded
    if test "$size" = 0; then
      ("op_$operation" "$a" "$b" "$c" "$d") </dev/null
    else
      { take "$size" || kill $$; } | {
        # The first line feed shows that take has done reading, and the last that nothing is missing. The server may
        # give up on a lost link hours later, and half a request must not be carried out then.
        read -r _ && read -r _ <&3 || exit
        ("op_$operation" "$a" "$b" "$c" "$d")
        status=$?
        # Input that was left unread would be taken for requests.
        cat >/dev/null
        exit $status
      }
    fi
    answer $?
  done 3<&0
}
