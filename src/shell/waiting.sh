# Lists this account's persistent shells, a line each. With $1, it ends that one instead.
tmux=$(PATH=$PATH:/usr/local/bin:/opt/homebrew/bin; command -v tmux) || exit 0
for dir in "${TMUX_TMPDIR:-/tmp}"/sshdeck-shell-${1:-*}; do
  [ -O "$dir" ] && [ ! -L "$dir" ] || continue
  if [ -n "$1" ]; then
    "$tmux" -S "$dir/tmux" kill-server || ! "$tmux" -S "$dir/tmux" has-session || exit
    rm -rf "$dir"
  else
    "$tmux" -u -S "$dir/tmux" list-panes -aF "${dir##*-} #{session_created} #{session_attached} #{pane_current_command} #{pane_current_path}" ||
      case $("$tmux" -S "$dir/tmux" has-session 2>&1) in 'no server running'*) rm -rf "$dir" ;; esac
  fi
done
exit 0
