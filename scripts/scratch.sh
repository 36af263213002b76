# shellcheck shell=bash
# For scripts to source. It makes the directory $work. When the script ends, however it ends,
# that is removed, and the process whose id is in $server is killed.

work=$(mktemp -d)
server=
clean_up() {
	if [[ $server ]]; then
		kill -KILL "$server" 2>/dev/null || true # its data is going too
		wait "$server" 2>/dev/null || true
	fi
	chmod -R u+w "$work" # a module cache is read-only
	rm -rf "$work"
}
trap clean_up EXIT
trap 'exit 130' INT
trap 'exit 143' TERM
