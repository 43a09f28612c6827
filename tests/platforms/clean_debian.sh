#!/usr/bin/env bash
# Tries deploy/install.sh in a clean Debian root: install, use, upgrade, uninstall and purge.
# Needs root and debootstrap.   tests/platforms/clean_debian.sh NEW_FOLDER [bookworm|trixie]
set -euo pipefail
root=$(realpath -m "${1:?give a new folder for the Debian root}")
cd "$(dirname "$0")/../.."
mkdir "$root"
debootstrap --variant=minbase --include=systemd,ca-certificates "${2:-bookworm}" "$root" >/dev/null

# The root reaches its packages as this machine does.
cp /etc/hosts /etc/resolv.conf "$root/etc/"
cp /etc/ssl/certs/ca-certificates.crt "$root/etc/host-ca.crt"
mkdir "$root/src"
git ls-files -z | tar -c --null -T - | tar -x -C "$root/src"

cat >"$root/trial.sh" <<'END'
set -euxo pipefail
as_user() { runuser -u fadewatch -- env NUMBA_CACHE_DIR=/var/cache/fadewatch "$@"; }
history() { as_user fadewatch export --config /etc/fadewatch/fadewatch.toml; }

/src/deploy/install.sh
systemd-analyze verify /etc/systemd/system/fadewatch.service
systemctl is-enabled fadewatch

cat >/etc/fadewatch/fadewatch.toml <<TOML
gateway = "trial"
[mqtt]
host = "127.0.0.1"
port = $CLOSED_PORT
[[battery]]
name = "cell"
port = "/tmp/bms"
protocol = "line"
chemistry = "lco"
rated_ah = 2
TOML
kernels=$(find /var/cache/fadewatch -name '*.nbc' | wc -l)
as_user timeout 600 sh -c 'fadewatch run --config /etc/fadewatch/fadewatch.toml & daemon=$!
    fadewatch simulate --link /tmp/bms --speed 0; sleep 5; kill $daemon; wait $daemon'
[ "$kernels" -gt 0 ]
[ "$(find /var/cache/fadewatch -name '*.nbc' | wc -l)" = "$kernels" ]
history >/before.csv
[ "$(wc -l </before.csv)" -gt 100 ]

/src/deploy/install.sh
history | cmp - /before.csv
[ "$(find /opt/fadewatch -maxdepth 1 -name 'release-*' | wc -l)" = 1 ]

/src/deploy/install.sh --uninstall
[ ! -e /opt/fadewatch ]
[ -n "$(ls /var/lib/fadewatch)" ]
grep -q trial /etc/fadewatch/fadewatch.toml
/src/deploy/install.sh --purge
[ ! -e /var/lib/fadewatch ]
END

closed_port=$(python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')
# The mounts live in a namespace of their own, and end with it.
# shellcheck disable=SC2016
unshare --mount sh -ec 'mount --rbind /dev "$0/dev"; mount -t proc proc "$0/proc"; exec chroot "$0" "$@"' \
    "$root" env -i PATH=/usr/local/bin:/usr/sbin:/usr/bin PIP_CERT=/etc/host-ca.crt \
    CLOSED_PORT="$closed_port" bash /trial.sh
echo "install.sh passed: installed, ran, upgraded with its history whole, and uninstalled"
