#!/usr/bin/env bash
# Tries deploy/install.sh in a clean Debian root: the last release is installed and used, then
# upgraded to this checkout, used again, cut down to a gateway's size, uninstalled and purged.
# Last, this checkout is installed afresh and used as the manual says.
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
mkdir "$root/src" "$root/release"
git archive "${RELEASE:-efbf83e}" | tar -x -C "$root/release"
git ls-files -z | tar -c --null -T - | tar -x -C "$root/src"

in_root() {
    systemd-nspawn --quiet --directory "$root" --register=no --keep-unit --resolv-conf=off \
        --console=pipe --setenv=PIP_CERT=/etc/host-ca.crt "$@"
}

trial() { in_root /src/tests/tools/platforms/install_trial.sh "$@"; }

boot_into() {
    trial at_boot "$1"
    # With a network of its own, the broker on its loopback is the only one that it can reach.
    in_root --boot --private-network >"$root/boot.log"
    cat "$root/trial.log"
    grep -qx "$1 passed" "$root/trial.log"
}

trial install_the_release
boot_into use_the_release
trial upgrade
boot_into use_the_upgrade
trial shrink_and_remove
trial install_afresh
boot_into follow_the_manual
echo "install.sh passed: upgraded with its history whole, uninstalled, and installed afresh"
