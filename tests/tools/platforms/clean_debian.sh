#!/usr/bin/env bash
# Tries deploy/install.sh in a clean Debian root: install, boot, upgrade, uninstall and purge.
# Needs root, debootstrap and systemd-container.
#   tests/tools/platforms/clean_debian.sh NEW_FOLDER [bookworm|trixie]
set -euo pipefail
root=$(realpath -m "${1:?give a new folder for the Debian root}")
cd "$(dirname "$0")/../../.."
mkdir "$root"
debootstrap --variant=minbase --include=systemd,ca-certificates "${2:-bookworm}" "$root" >/dev/null

# The root reaches its packages as this machine does.
cp /etc/hosts /etc/resolv.conf "$root/etc/"
cp /etc/ssl/certs/ca-certificates.crt "$root/etc/host-ca.crt"
mkdir "$root/src"
git ls-files -z | tar -c --null -T - | tar -x -C "$root/src"

in_root() {
    systemd-nspawn --quiet --directory "$root" --register=no --keep-unit --resolv-conf=off \
        --console=pipe --setenv=PIP_CERT=/etc/host-ca.crt "$@"
}

in_root /src/tests/tools/platforms/install_trial.sh install
# With a network of its own, the broker on its loopback is the only one that it can reach.
in_root --boot --private-network >"$root/boot.log"
cat "$root/trial.log"
in_root /src/tests/tools/platforms/install_trial.sh upgrade_and_remove
echo "install.sh passed: installed, ran as a service, upgraded with its history whole, and uninstalled"
