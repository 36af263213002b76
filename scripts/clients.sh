#!/usr/bin/env bash
# Runs Google's own clients against "kilnd dev" on loopback: ten integration tests of the Go
# client, and scripts/clients.js on the Node client.
#
# Nine tests run exactly as published. The tenth reads a row of 5 MiB, which no server can give
# the Go client through BIGTABLE_EMULATOR_HOST: that connection takes messages of 4 MiB, and the
# client fails if one ends within a row. So it is built with one file added, and none edited, to
# give the connection the limit of 100 MiB that the test's own set-up asks for.
#
# It needs Go, Node 20 or later, and npm. The first run installs the Node client into the
# user's cache directory. The clients contact nothing but kilnd.
set -euo pipefail
cd "$(dirname "$0")/.."

go_client=cloud.google.com/go/bigtable
node_version=6.5.1

if (($# > 0)); then
	echo "usage: $0" >&2
	exit 2
fi

source scripts/scratch.sh

fail() {
	grep -v level=INFO "$work/log" | tail -n 20 >&2 || true
	echo "$0: $1" >&2
	exit 1
}

go build -o "$work/kilnd" ./cmd/kilnd
# The tests need modules that Kiln does not, so a copy of go.mod takes the additions.
cp go.mod go.sum "$work"
go test -c -vet=off -mod=mod -modfile "$work/go.mod" -o "$work/published.test" $go_client
go_client_dir=$(go list -m -f '{{.Dir}}' $go_client)

cp -R "$go_client_dir" "$work/copy"
chmod -R u+w "$work/copy"
cat >"$work/copy/receive_limit_test.go" <<'END'
package bigtable

import "google.golang.org/grpc/resolver"

type raisedLimit struct{}

func init() { resolver.Register(raisedLimit{}) }

func (raisedLimit) Scheme() string                        { return "passthrough" }
func (raisedLimit) ResolveNow(resolver.ResolveNowOptions) {}
func (raisedLimit) Close()                                {}

func (r raisedLimit) Build(to resolver.Target, conn resolver.ClientConn, _ resolver.BuildOptions) (resolver.Resolver, error) {
	config := conn.ParseServiceConfig(`{"methodConfig": [{"name": [{}], "maxResponseMessageBytes": 104857600}]}`)
	return r, conn.UpdateState(resolver.State{Addresses: []resolver.Address{{Addr: to.Endpoint()}}, ServiceConfig: config})
}
END
go mod edit -replace "$go_client=$work/copy" "$work/go.mod"
go test -c -vet=off -mod=mod -modfile "$work/go.mod" -o "$work/raised-limit.test" $go_client

node_dir=${XDG_CACHE_HOME:-$HOME/.cache}/kiln/node-bigtable-$node_version
if [[ ! -e $node_dir/installed ]]; then
	mkdir -p "$node_dir"
	npm install --prefix "$node_dir" --ignore-scripts --no-audit --no-fund --save-exact "@google-cloud/bigtable@$node_version" >&2
	touch "$node_dir/installed"
fi

touch "$work/out" "$work/log"
"$work/kilnd" dev --dir "$work/data" --listen 127.0.0.1:0 --log-level info >>"$work/out" 2>>"$work/log" &
server=$!
deadline=$((SECONDS + 60))
until address=$(grep -Eo 'BIGTABLE_EMULATOR_HOST=127\.0\.0\.1:[0-9]+$' "$work/out"); do
	if ! kill -0 "$server" 2>/dev/null || ((SECONDS > deadline)); then fail "kilnd dev did not start"; fi
	sleep 0.1
done

# sealed leaves a client no credentials, no proxy, and none of the variables that would
# send Google's tests to the real service.
sealed() { env -i PATH="$PATH" HOME="$work" METADATA_SERVER_DETECTION=none "$address" "$@"; }

# served fails unless kilnd has had a table. Without the address, the tests pass against an emulator of their own.
served() { grep -q "msg=\"tablet opened\".* table=$1 " "$work/log" || fail "kilnd never had the table $1"; }

# pass fails unless each of the named tests in a binary passes, with no part skipped.
pass() {
	local binary=$1 pattern verdicts
	shift
	pattern=$(IFS='|' && echo "^TestIntegration_($*)\$")
	(cd "$go_client_dir" && sealed "$binary" -test.v -test.parallel 1 -test.timeout 10m -test.run "$pattern") >"$work/results" 2>&1 || {
		grep -v '^=== ' "$work/results"
		fail "Google's tests failed"
	}
	verdicts=$(grep -Eo '^--- [A-Z]+: [^ ]+|--- SKIP: [^ ]+' "$work/results" | LC_ALL=C sort) || true
	echo "$verdicts"
	[[ $verdicts == "$(printf -- '--- PASS: TestIntegration_%s\n' "$@" | LC_ALL=C sort)" ]] || fail "those are not exactly the tests $*"
}

pass "$work/published.test" Admin Aggregates FullReadStats Granularity HighlyConcurrentReadsAndWrites \
	Presidents SampleRowKeys TableDeletionProtection UpdateFamilyValueType
served mytable
pass "$work/raised-limit.test" LargeReadsWritesAndScans
served 'it-large-table-[0-9]*'

sealed NODE_PATH="$node_dir/node_modules" node scripts/clients.js || fail "the Node client failed"
served from-node

kill -TERM "$server"
wait "$server" || fail "kilnd dev did not stop cleanly"
server=
echo "ok: nine tests of the Go client as published, one with a raised limit on messages, and the Node client"
