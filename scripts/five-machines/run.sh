#!/usr/bin/env bash
# Runs the commands of docs/operations.md and docs/monitoring.md, with namespaces for machines. It
# needs root, iproute2, util-linux, systemd-analyze, curl and openssl. Its processes, mounts and
# addresses are in namespaces of its own, and end with it.
set -euo pipefail
here=$(dirname "$(realpath "$0")")
root=$(realpath "$here/../..")

if [[ ${1:-} != --inside ]]; then
	(cd "$root" && go mod download) # there is no network inside
	work=$(mktemp -d)
	trap 'rm -rf "$work"' EXIT
	unshare --mount --net --pid --fork --kill-child --mount-proc "$0" --inside "$work"
	exit
fi
(($$ == 1)) # or these are not its own namespaces
export work=$2 PATH=$here/bin:$PATH
chmod 755 "$work"
mkdir "$work"/{clone,shared}
tar -cC "$root" --anchored --exclude=./{.git,simrun-out,kiln-data,certs,s3-keys,export} . | tar -xC "$work/clone" --no-same-owner
cd "$work/clone"

ip link set lo up
ip link add switch up type bridge
ip address add 10.0.0.100/24 dev switch

# boot makes a machine, and leaves the id of its first process in a file.
boot() {
	local dir=$work/10.0.0.$1
	mkdir -p "$dir"/{etc,overlay,lib,bin,run}
	# shellcheck disable=SC2016
	unshare --mount --net bash -ec '
		mount -t overlay -o "lowerdir=/etc,upperdir=$0/etc,workdir=$0/overlay" overlay /etc
		mount --bind "$0/lib" /var/lib
		mount --bind "$0/bin" /usr/local/bin
		mount --bind "$0/run" /run
		mount -t tmpfs tmpfs /mnt
		mkdir /mnt/kiln
		mount --bind "$work/shared" /mnt/kiln
		echo $$ >"$0/pid"
		exec sleep infinity' "$dir" &
	until [[ -s $dir/pid ]]; do kill -0 $! && sleep 0.05 || return; done
	ip link add "port$1" up master switch type veth peer eth0 netns $!
	disown $! # so that the shell does not report it when the machine is destroyed
	ssh "root@10.0.0.$1" "ip link set lo up && ip link set eth0 up && ip address add 10.0.0.$1/24 dev eth0"
}

# follow HEADING [PAGE] runs the commands under a heading, with no terminal to ask questions of.
follow() {
	local commands
	commands=$(awk -v heading="## $1" '/^## /{here = $0 == heading} /^```$/{code = 0} here && code; /^```sh$/{code = 1}' "docs/${2:-operations}.md")
	[[ $commands ]]
	printf '\n== %s\n' "$1"
	setsid --wait bash -euc "$commands"
}

alice() { ./kilnd table --config cluster.yaml --user alice "$@"; }

write() {
	for ((i = 0; ; i++)); do
		[[ ! -e $work/enough ]] || return 0
		row=$(printf %x $((RANDOM % 16)) | tr 0-9 g-p)-$i
		if alice set people "$row" "info:n=$i" --timeout 1m; then echo "$row" >>"$work/acked"; else echo "$row" >>"$work/failed"; fi
		sleep 0.05
	done
}

# audit TABLE LIST fails unless the table has every row in the list.
audit() {
	alice scan "$1" | cut -f1 | awk '{print $1}' | sort -u >"$work/found"
	if sort "$work/$2" | comm -23 - "$work/found" | grep .; then
		echo "those acknowledged rows are lost" >&2
		return 1
	fi
	echo "all $(wc -l <"$work/$2") acknowledged rows are in $1"
}

trap 'tail -n 5 "$work"/10.*/run/*.log >&2' ERR
for n in 1 2 3 4 5 6; do boot $n; done
follow "One process"
follow "Five machines"
ssh root@10.0.0.1 'complaints=$(systemd-analyze verify kiln-lock@1.service 2>&1) && ! grep kiln <<<"$complaints"'
if ./kilnd table --config cluster.yaml --user alice drop people; then false; fi
printf 'password\npassword\n' | PATH=$PWD:$PATH no_proxy='*' follow Access monitoring >"$work/metrics"
grep '^kiln_ready{role="lock"} 1$' "$work/metrics"
openssl pkcs12 -in operator.p12 -passin pass:password -noout

echo ada >"$work/acked"
write &
writer=$!
follow Upgrade
./kilnd status --config cluster.yaml >/dev/null
[[ ! -e $work/failed && $(grep -c '"msg":"starting"' "$work/10.0.0.5/run/kiln-gateway@2.log") == 2 ]]

ip link delete port3
kill -KILL $(cat "$work"/10.0.0.3/run/*.pid)
follow "Replace a machine"
cp "$work/acked" "$work/before-backup"
follow "Back up"
cp "$work/acked" "$work/before-export"
follow Export
touch "$work/enough"
wait $writer
audit people acked
audit people-on-monday before-backup

echo
echo "== The new replica has a vote: the cluster outlasts the loss of another"
ip link delete port1
alice set people later info:n=0 --timeout 1m
alice delete people ada
alice read people later
sed -i '/^ada$/d' "$work/acked"
audit people acked

echo
echo "== Everything is lost but the export"
for n in 1 2 4 5 6; do kill -KILL $(cat "$work/10.0.0.$n"/run/*.pid); done
for n in 2 4 5 6; do ip link delete "port$n"; done
kill -KILL $(cat "$work"/10.*/pid)
mkdir "$work/lost"
mv "$work"/10.* "$work/shared" cluster.yaml certs "$work/lost"
rm -rf "$work/lost/shared"
mkdir "$work/shared"
ip neighbour flush dev switch
for n in 1 2 3 4 5; do boot $n; done
follow Restore
audit people before-export
if grep -x later "$work/found"; then false; fi
audit people-on-monday before-backup
./kilnd table --config cluster.yaml describe people | grep -E '^info .* alice +alice +operator$'
