#!/usr/bin/env bash
# Does what a new user does, with a copy of this tree and an empty module cache: installs Kiln in each
# of the three ways and runs crash-recovery, and then follows the tutorial and uses the client
# from other modules.
#
# With --fresh it also starts with an empty build cache and no Go settings, and downloads every
# module. If it is run by root, it then runs as nobody. It needs Linux, Go and Git.
set -euo pipefail
cd "$(dirname "$0")/.."

if [[ $* != "" && $* != --fresh ]]; then
	echo "usage: $0 [--fresh]" >&2
	exit 2
fi
source scripts/scratch.sh
chmod 755 "$work"
module=github.com/kilnsim/kiln
version=v0.1.0

unprivileged=()
((EUID != 0)) || unprivileged=("$(command -v setpriv)" --reuid=65534 --regid=65534 --clear-groups)

mkdir "$work/kiln"
git ls-files -z --cached --others --exclude-standard | tar -c --null --ignore-failed-read -T - | tar -x -C "$work/kiln"
git -C "$work/kiln" init -q
if [[ $* == --fresh ]]; then
	((EUID != 0)) || chown -R 65534:65534 "$work"
	"${unprivileged[@]}" env -u GOFLAGS -u GOCACHE -u GOMODCACHE -u GOPATH -u XDG_CACHE_HOME -u XDG_CONFIG_HOME HOME="$work" \
		GOPROXY="$(go env GOPROXY)" "$work/kiln/scripts/first-run.sh"
	exit
fi

GOPROXY=file://$(go env GOMODCACHE)/cache/download,$(go env GOPROXY)
export GOPROXY GOMODCACHE=$work/modules KILN_CACHE=$work/cache TMPDIR=$work/tmp
mkdir "$TMPDIR" "$work/elsewhere"
git -C "$work/kiln" add -A
git -C "$work/kiln" -c user.name=Kiln -c user.email=kiln@example.com -c commit.gpgsign=false commit -qm Kiln
git -C "$work/kiln" -c tag.gpgsign=false tag $version
git clone -q --bare "$work/kiln" "$work/kiln.git"
cd "$work/elsewhere"

title() { echo "-- at ${SECONDS}s: $*"; }

fail() {
	echo "$0: $*" >&2
	exit 1
}

# expect STATUS PATTERN COMMAND... runs a command, which must end so and print that. It is left in $said.
expect() {
	local want=$1 pattern=$2 status=0
	shift 2
	said=$("$@" 2>&1) || status=$?
	[[ $status == "$want" && $said =~ $pattern ]] || fail "$* ended with $status, not with $want and '$pattern':"$'\n'"$said"
}

# await PATTERN FILE returns once the process in $server has written that there.
await() {
	until grep -qs "$1" "$2"; do
		kill -0 "$server" 2>/dev/null || fail "there is no '$1' in: $(cat "$2")"
		sleep 0.05
	done
}

# finish STATUS waits for the process in $server.
finish() {
	local status=0
	wait "$server" || status=$?
	server=
	((status == $1)) || fail "a process ended with $status, not $1: $(cat "$work/log")"
}

passed='PASS crash-recovery seed 1: .*fingerprint ([0-9a-f]{16})'

title "go install from a checkout, which is then deleted"
GOBIN=$work/from-checkout go install -C "$work/kiln" ./cmd/...
rm -rf "$work/kiln"
simrun=$work/from-checkout/simrun

title "an interrupted first run"
"$simrun" run crash-recovery --seeds 1-1000 >"$work/log" 2>&1 &
server=$!
await "building the deterministic twin" "$work/log"
sleep 1
kill -INT $server
finish 3
expect 0 'simrun: interrupted' cat "$work/log"
sleep 0.5
[[ -z $(ls -A "$TMPDIR") ]] || fail "it left $(ls "$TMPDIR")"
! grep -qsa "$TMPDIR/kiln-overlay" /proc/[0-9]*/cmdline || fail "it left a compiler running"

title "two first runs at once"
rm -rf "$KILN_CACHE/twins"
"$simrun" run crash-recovery >"$work/log" 2>&1 &
server=$!
expect 0 "$passed" "$simrun" run crash-recovery
fingerprint=${BASH_REMATCH[1]}
finish 0
expect 0 "PASS .*$fingerprint" cat "$work/log"

title "a read-only cache, with the twin and without"
cp -R "$KILN_CACHE" "$work/read-only"
chmod -R a=rX "$work/read-only"
expect 0 "$passed" "${unprivileged[@]}" env KILN_CACHE="$work/read-only" "$simrun" run crash-recovery
expect 3 'set KILN_CACHE to a writable directory' "${unprivileged[@]}" env KILN_CACHE="$work/read-only/new" "$simrun" run crash-recovery

title "go install of a tag, through a local Git URL"
GIT_ALLOW_PROTOCOL=file GIT_CONFIG_COUNT=1 GIT_CONFIG_KEY_0="url.file://$work/kiln.git.insteadOf" GIT_CONFIG_VALUE_0=https://$module \
	GOPRIVATE=$module GOBIN=$work/from-tag go install $module/cmd/...@$version
expect 0 "^kilnd $version " "$work/from-tag/kilnd" version
expect 0 "$passed" env KILN_CACHE="$work/second-cache" "$work/from-tag/simrun" run crash-recovery

title "a release archive, with no Go on the PATH"
git clone -q "$work/kiln.git" "$work/kiln"
go run -C "$work/kiln" ./internal/release -platforms "$(go env GOOS)/$(go env GOARCH)" -out "$work/dist"
(cd "$work/dist" && sha256sum --quiet -c SHA256SUMS)
tar -xzf "$work"/dist/*.tar.gz -C "$work"
unpacked=$work/kiln-$version-$(go env GOOS)-$(go env GOARCH)
for licensed in go github.com/hashicorp/raft; do
	[[ -s $unpacked/licenses/$licensed/LICENSE ]] || fail "the archive lacks the licence of $licensed"
done
mkdir -m 777 "$work/out"
bare=("${unprivileged[@]}" env -i PATH=/nonexistent HOME=/nonexistent "$unpacked/simrun")
expect 0 "^simrun $version " "${bare[@]}" version
expect 0 "$passed" "${bare[@]}" run crash-recovery
expect 0 'PASS .* with real processes' "${bare[@]}" run crash-recovery --real --duration 2s --out "$work/out"

title "the client, from another module"
cp "$work/kiln/examples/hello/main.go" .
go mod init example.com/hello
go mod edit -require=$module@v0.0.0 -replace=$module="$work/kiln"
go mod tidy
go build
for runs in 1 2; do
	"$unpacked/kilnd" dev --listen 127.0.0.1:0 >"$work/log" 2>&1 &
	server=$!
	await BIGTABLE_EMULATOR_HOST "$work/log"
	expect 0 "run-000$runs: hello\$" ./hello "$(sed -n 's/^lock service: //p' "$work/log")"
	kill -KILL $server
	finish 137 2>/dev/null
	: >"$work/log"
done

title "the tutorial"
# follow N runs the Nth of its blocks of commands, as written.
follow() { eval "$(awk -v n="$1" '/^```/ { on = $0 == "```sh" && ++seen == n; next } on' "$work/kiln/docs/tutorial.md")"; }
export KILN_SHRINK=5m # or a slow machine would cut the shrinking short
cd "$work/kiln"
follow 1
expect 1 '(seed [0-9]+ failed: [^'$'\n'']*).*with [23] faults:.*kill of server.*power-loss of server.*shrunk from' follow 2
failure=${BASH_REMATCH[1]}
expect 1 'failed: no order of operations' bash -c "cd / && $(sed -n 's/^ *replay: //p' <<<"$said")"
[[ $said == *"$failure"* && $said != *warning* ]] || fail "the replay is not the failure that was found: $said"
set +o pipefail # as in a user's shell
expect 0 '(recovered deposits_by_log.*){3}' follow 3
expect 0 '100 seeds passed' follow 4
title "ok"
