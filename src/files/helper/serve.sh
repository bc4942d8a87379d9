# The loop of a helper in sh. session.ts describes the requests and answers. Each request runs as the function op_OPERATION.
unset CDPATH POSIXLY_CORRECT
LC_ALL=C
export LC_ALL

answer() {
  case $1 in [0-9]) ;; *) set -- 1 ;; esac
  printf '\n%s %s\n' "$mark" "$1"
}

# `take` reads exactly $1 bytes, and only then writes them out. head would read past them, into the next
# request.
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
        # Run the request only if it is complete. The first read gets the line feed before the input, and so
        # waits for `take` to finish. The second gets the line feed after the input, which is missing if the
        # request was cut short. A server may notice a lost connection, and end our stdin, hours later.
        read -r _ && read -r _ <&3 || exit
        ("op_$operation" "$a" "$b" "$c" "$d")
        status=$?
        # Drain any input that the operation left unread, or it would be parsed as requests.
        cat >/dev/null
        exit $status
      }
    fi
    answer $?
  done 3<&0
}
