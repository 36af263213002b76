#!/usr/bin/env bash
# Runs crash-recovery against real kilnd processes, twice: on a directory, and on SeaweedFS
# with TLS between the nodes. Any arguments are added to both runs.
#
#   scripts/real.sh --seeds 1-5
#
# It needs Linux, and what scripts/seaweed.sh needs. Its exit status is that of the first run
# that does not pass, whose logs and report are in simrun-out.
set -euo pipefail
cd "$(dirname "$0")/.."

bin=$(mktemp -d)
trap 'rm -rf "$bin"' EXIT
go build -o "$bin/" ./cmd/simrun ./cmd/kilnd || exit 3
run=("$bin/simrun" run crash-recovery --real --kilnd "$bin/kilnd" "$@")

echo "== on a directory" >&2
"${run[@]}"

echo "== on SeaweedFS, with TLS" >&2
# shellcheck disable=SC2016 # seaweed.sh sets the variables
scripts/seaweed.sh bash -c 'exec "$@" --tls --s3 "$KILN_TEST_S3/$KILN_TEST_S3_BUCKET"' bash "${run[@]}"
