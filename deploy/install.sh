#!/usr/bin/env bash
# Puts ./kilnd, ./cluster.yaml and some nodes' certificates on a machine, and starts or restarts
# those nodes. It needs root there, over ssh. Nodes must be named ROLE-SOMETHING.
#
#   deploy/install.sh 10.0.0.1 lock-1 master-1
set -euo pipefail

if (($# < 2)); then
	echo "usage: $0 HOST NODE..." >&2
	exit 2
fi
host=$1
shift
files=(kilnd cluster.yaml certs/ca.crt)
for node; do
	if [[ ! $node =~ ^(lock|master|tablet|gateway)-[A-Za-z0-9_.]+$ ]]; then
		echo "$0: $node is not named as lock-1 or tablet-east is" >&2
		exit 2
	fi
	files+=("certs/$node.crt" "certs/$node.key")
done
if [[ -e s3-keys ]]; then files+=(s3-keys); fi
ls -- "${files[@]}" >/dev/null

on_machine() {
	set -euo pipefail
	bundle=$(mktemp -d)
	trap 'rm -r "$bundle"' EXIT
	cd "$bundle"
	tar -x
	# NFS knows users by number, so it must be the same everywhere.
	id kiln &>/dev/null || useradd --system --uid 707 --user-group --shell /usr/sbin/nologin kiln
	install -d /etc/kiln/certs
	install -m 644 cluster.yaml /etc/kiln
	install -o kiln -m 400 certs/* /etc/kiln/certs
	if [[ -e s3-keys ]]; then install -o kiln -m 400 s3-keys /etc/kiln; fi
	install kilnd /usr/local/bin
	for node; do
		install -m 644 kiln-role@.service "/etc/systemd/system/kiln-${node%%-*}@.service"
		systemctl daemon-reload
		systemctl enable "kiln-${node/-/@}"
		systemctl restart "kiln-${node/-/@}"
	done
}

# shellcheck disable=SC2029 # the names were checked above
tar -c "${files[@]}" -C "$(dirname "$0")" kiln-role@.service | ssh -- "root@$host" "$(declare -f on_machine); on_machine $*"
