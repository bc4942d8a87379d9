# Runs $command as root, with the locale that the session had. It waits for the word "go" first, so that neither its
# output nor its input can be mixed up with sudo's questions and their answers.
exec "$@" -- sh -c '
  if test -n "$3"; then LC_ALL=$3; else unset LC_ALL; fi
  printf "\n%s started\n" "$1" >&2
  while read -r word; do test "$word" = go && exec sh -c "$2"; done
  exit 1
' sh "$mark" "$command" "$own_locale"
