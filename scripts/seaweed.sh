#!/usr/bin/env bash
# Runs a command with an S3 server of its own: SeaweedFS, on loopback, with no telemetry.
#
#   scripts/seaweed.sh go test -count=1 ./internal/bucket/s3
#
# The command finds the endpoint in KILN_TEST_S3, an empty bucket in KILN_TEST_S3_BUCKET, and
# keys in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. Its exit status is the script's.
#
# It needs Go and curl 7.75 or later. The first run builds SeaweedFS into the user's cache
# directory, which takes some minutes, unless WEED is the path of a binary.
set -euo pipefail

version=v0.0.0-20261109003541-7506e5f91cd6
package=github.com/seaweedfs/seaweedfs/weed

if (($# == 0)); then
	echo "usage: $0 COMMAND [ARGUMENT]..." >&2
	exit 2
fi

# shellcheck source=scripts/scratch.sh
source "$(dirname "$0")/scratch.sh"

weed=${WEED:-${XDG_CACHE_HOME:-$HOME/.cache}/kiln/weed-$version}
if [[ ! -x $weed && ${WEED:-} ]]; then
	echo "$0: WEED is $WEED, which is not a program" >&2
	exit 2
elif [[ ! -x $weed ]]; then
	echo "$0: building SeaweedFS into $weed, once" >&2
	mkdir -p "$work/build" "$(dirname "$weed")"
	(
		cd "$work/build"
		export GOWORK=off
		go mod init scratch
		go get "$package@$version"
		go build -mod=mod -o "$weed.$$" "$package"
	) >&2
	mv "$weed.$$" "$weed"
fi
weed=$(realpath "$weed")

export AWS_ACCESS_KEY_ID=kiln-test AWS_SECRET_ACCESS_KEY=kiln-test-secret KILN_TEST_S3_BUCKET=kiln-test
unset AWS_SESSION_TOKEN AWS_PROFILE

# listening reports whether the server says that it has the port. Nothing is sent to one before.
listening() { grep -q "Start Seaweed S3 API Server .* port $1\$" "$work/log"; }

s3() {
	curl --silent --fail --noproxy '*' --max-time 20 --output /dev/null --aws-sigv4 aws:amz:us-east-1:s3 \
		--user "$AWS_ACCESS_KEY_ID:$AWS_SECRET_ACCESS_KEY" --header 'x-amz-content-sha256: UNSIGNED-PAYLOAD' "$@"
}

# taken reports whether anything here uses one of eight ports, where the system says.
taken() {
	local port
	for ((port = $1; port < $1 + 8; port++)); do
		if grep -qs "^ *[0-9]*: [0-9A-F]*:$(printf %04X $port) " /proc/net/tcp /proc/net/tcp6; then return 0; fi
	done
	return 1
}

# The ports are below those that the system hands out by itself.
base=$((20000 + RANDOM % 1500 * 8))
while taken $base; do base=$((20000 + RANDOM % 1500 * 8)); done
port=$((base + 6))
# Each release listens for more catalogues, on fixed ports, and refuses the flags of later ones.
usage=$("$weed" server -h 2>&1) || true # its status is not 0
unwanted=()
for catalogue in iceberg lance; do
	if [[ $usage == *"-s3.port.$catalogue "* ]]; then unwanted+=("-s3.port.$catalogue=0"); fi
done
mkdir "$work/data"
: >"$work/log"
(
	cd "$work"
	exec "$weed" -logtostderr=true server -dir=data -ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false -master.peers=none \
		-master.port=$base -master.port.grpc=$((base + 1)) -master.volumeSizeLimitMB=256 \
		-volume.port=$((base + 2)) -volume.port.grpc=$((base + 3)) -volume.max=32 \
		-filer.port=$((base + 4)) -filer.port.grpc=$((base + 5)) -filer.localSocket="$work/filer.sock" \
		-s3 -s3.port=$port -s3.port.grpc=$((base + 7)) "${unwanted[@]}" -s3.localSocket="$work/s3.sock"
) >>"$work/log" 2>&1 &
server=$!

# The first conditional write takes some seconds, so it is made here.
export KILN_TEST_S3=http://127.0.0.1:$port
bucket=$KILN_TEST_S3/$KILN_TEST_S3_BUCKET
deadline=$((SECONDS + 120))
until listening $port && { s3 --head "$bucket" || s3 --request PUT "$bucket"; } &&
	s3 --request DELETE "$bucket/ready" &&
	s3 --request PUT --header 'If-None-Match: *' --header 'Content-Type: application/octet-stream' --data ready "$bucket/ready" &&
	s3 --request DELETE "$bucket/ready"; do
	if ! kill -0 "$server" 2>/dev/null || ((SECONDS > deadline)); then
		{ head -n 5 "$work/log" && tail -n +6 "$work/log" | tail -n 20; } >&2 # the cause may be at either end
		echo "$0: SeaweedFS did not start" >&2
		exit 3
	fi
	sleep 0.2
done

"$@"
