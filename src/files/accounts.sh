# Prints the name and the number of the user or group, as $1 says, that has the name or number $2.
decode "$2"
if line=$(getent "$1" -- "$decoded" || awk -F: -v wanted="$decoded" '$1 == wanted || $3 == wanted' "/etc/$1" | grep .); then
  echo "$line" | cut -d: -f1,3
elif test "$1" = passwd; then
  echo "$(id -nu -- "$decoded"):$(id -u -- "$decoded")"
fi
