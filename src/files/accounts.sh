# Prints NAME:ID for one account. $1 is "passwd" or "group", and $2 is the name or id to look up.
decode "$2"
if line=$(getent "$1" -- "$decoded" || awk -F: -v wanted="$decoded" '$1 == wanted || $3 == wanted' "/etc/$1" | grep .); then
  echo "$line" | cut -d: -f1,3
elif test "$1" = passwd; then
  echo "$(id -nu -- "$decoded"):$(id -u -- "$decoded")"
fi
