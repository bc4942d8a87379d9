# The parts of helper.py that can be done in sh. Exit status 2 means that a program needed for the request is
# missing.

# Prints the SHA-256 of the first $2 bytes of the file $1, and "failed" if they could not all be read.
op_checksum() {
  test -f "$1" && test -r "$1" || exit 1
  # OpenSSL is first because it uses the processor's SHA instructions, and coreutils often does not.
  for sum in 'openssl dgst -sha256 -r' sha256sum 'shasum -a 256' sha256; do
    # Not every head has -c, so the whole pipeline is tried on bytes whose sum is known.
    case $(printf abc | head -c 2 | $sum) in
      fb8e20fc2e4c3f248c60c39bd652f3c1347298bb977b8b4d5903b85055620603*)
        { { head -c "$2" <"$1" || echo failed >&3; } | $sum; } 3>&1
        exit
        ;;
    esac
  done
  exit 2
}

# Copies the ACL and extended attributes of $1 to the file $2. Prints ACL if $1 has one that could not be
# copied.
if cp --attributes-only --version >/dev/null; then
  op_attributes() {
    test -f "$1" && test -f "$2" && ! test -h "$2" || exit 0
    cp --attributes-only --preserve=mode,xattr -- "$1" "$2"
    case $? in
      0) ;;
      1) case $(ls -ld -- "$1") in ??????????+*) printf ACL ;; esac ;;
      *) exit 1 ;;
    esac
  }
else
  op_attributes() { exit 2; }
fi
