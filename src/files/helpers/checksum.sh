# Prints the SHA-256 of the first $2 bytes of the file $1, and "failed" if they could not all be read.
decode "$1"
test -f "$decoded" && test -r "$decoded" || exit 1
# OpenSSL is first because it uses the processor's SHA instructions, and coreutils often does not.
for sum in 'openssl dgst -sha256 -r' sha256sum 'shasum -a 256' sha256; do
  # Not every head has -c, so the whole pipeline is tried on bytes whose sum is known.
  case $(printf abc | head -c 2 | $sum) in
    fb8e20fc2e4c3f248c60c39bd652f3c1347298bb977b8b4d5903b85055620603*)
      { { head -c "$2" <"$decoded" || echo failed >&3; } | $sum; } 3>&1
      exit
      ;;
  esac
done
exit 1
