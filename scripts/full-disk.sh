#!/usr/bin/env bash
# Fills a small file system under kilnd dev, and checks that writes fail and then resume.
# The file system is in a mount namespace of its own, which needs Linux but not root.
set -euo pipefail
cd "$(dirname "$0")/.."
disk=$(mktemp -d)
trap 'rmdir "$disk"' EXIT
# shellcheck disable=SC2016
unshare --map-root-user --mount sh -ec 'mount -t tmpfs -o size=32m tmpfs "$0"
	KILN_THOROUGH=1 go test -count=1 ./internal/daemon -run TestFullDisk -small-disk "$0"' "$disk"
