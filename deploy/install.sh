#!/usr/bin/env bash
# Installs or upgrades fadewatch as a service on 64-bit Pi OS or Debian.
set -euo pipefail
umask 022
PATH=/usr/sbin:/usr/bin:/sbin:/bin

SOURCE=$(cd "$(dirname "$0")/.." && pwd)
PREFIX=/opt/fadewatch
SETTINGS=/etc/fadewatch/fadewatch.toml
STATE=/var/lib/fadewatch
CACHE=/var/cache/fadewatch
COMMAND=/usr/local/bin/fadewatch
UNIT=/etc/systemd/system/fadewatch.service
RULES=/etc/udev/rules.d/70-fadewatch.rules

usage() {
    cat <<END
usage: sudo $0 [--with-broker | --uninstall | --purge]

With no flag it installs, or upgrades and keeps the settings and the history.
  --with-broker  also install Mosquitto on this machine
  --uninstall    remove the program, and keep the settings and the history
  --purge        remove the settings and the history as well
END
}

refuse() {
    echo "install.sh: $*" >&2
    exit 2
}

systemd_runs() { [ -d /run/systemd/system ]; }

as_service_user() { (cd / && runuser -u fadewatch -- env NUMBA_CACHE_DIR=$CACHE "$@"); }

check_system() {
    # Pi OS can run a 32-bit system on a 64-bit kernel, so uname alone does not tell.
    if [ "$(getconf LONG_BIT)" != 64 ] || [[ $(uname -m) != @(x86_64|aarch64) ]]; then
        refuse "fadewatch needs a 64-bit system (arm64 or amd64), since numba has no 32-bit build:" \
            "install the 64-bit Pi OS"
    fi
    command -v apt-get >/dev/null || refuse "this installer is for Pi OS and Debian"
    [ "$(id -u)" = 0 ] || refuse "run it as root: sudo $0"
}

install_packages() {
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
        ca-certificates python3 python3-venv "$@" >/dev/null
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        refuse "fadewatch needs Python 3.11 or later: use Bookworm or a newer release"
}

make_user() {
    id fadewatch >/dev/null 2>&1 ||
        useradd --system --user-group --home-dir $STATE --shell /usr/sbin/nologin fadewatch
    usermod --append --groups dialout fadewatch
    install -d -o fadewatch -g fadewatch -m 750 $STATE
    install -d -o fadewatch -g fadewatch -m 700 $CACHE
}

# Each release gets a new environment, so a failed upgrade leaves the old one running.
build_release() {
    mkdir -p $PREFIX
    release=$(mktemp -d $PREFIX/release-XXXXXX)
    trap 'rm -rf "$release"' EXIT
    chmod 755 "$release"
    python3 -m venv "$release"
    # On a Pi, /tmp may be a small disk in memory.
    TMPDIR=/var/tmp "$release/bin/pip" install --quiet --disable-pip-version-check \
        --no-cache-dir "${SOURCE}[all]"
    echo "Compiling the kernels ..."
    as_service_user "$release/bin/python" -c \
        'from models.forecast.warm_up import compile_all; compile_all()'
    trap - EXIT
}

switch_to_release() {
    if systemd_runs && [ -e $UNIT ]; then systemctl stop fadewatch; fi
    ln -sfn "$release" $PREFIX/current
    ln -sfn $PREFIX/current/bin/fadewatch $COMMAND
    find $PREFIX -maxdepth 1 -name 'release-*' ! -path "$release" -exec rm -rf {} +
    as_service_user find $CACHE -mindepth 1 -maxdepth 1 ! -newer "$release/pyvenv.cfg" \
        -exec rm -rf {} +
    install -D -m 644 "$SOURCE/deploy/fadewatch.service" $UNIT
    install -D -m 644 "$SOURCE/deploy/70-fadewatch.rules" $RULES
    [ -e $SETTINGS ] || install -D -m 644 "$SOURCE/deploy/fadewatch.toml" $SETTINGS
}

start_service() {
    if command -v systemctl >/dev/null; then systemctl enable --quiet fadewatch; fi
    if systemd_runs; then
        systemctl daemon-reload
        udevadm control --reload 2>/dev/null || true
        systemctl start fadewatch || refuse "the service did not start: see journalctl -u fadewatch"
        echo "$($COMMAND --version) is running."
    else
        echo "$($COMMAND --version) is installed. systemd is not running, so it was not started."
    fi
    echo "Settings: $SETTINGS. To write them from what the BMS answers: fadewatch init --help"
}

install_all() {
    check_system
    echo "Installing into $PREFIX ..."
    install_packages "$@"
    make_user
    build_release
    switch_to_release
    start_service
}

uninstall() {
    [ "$(id -u)" = 0 ] || refuse "run it as root: sudo $0 $*"
    if [ -e $UNIT ] && command -v systemctl >/dev/null; then
        if systemd_runs; then systemctl stop fadewatch; fi
        systemctl disable --quiet fadewatch
    fi
    rm -rf $PREFIX $CACHE $COMMAND $UNIT $RULES
    if systemd_runs; then systemctl daemon-reload; fi
}

[ $# -le 1 ] || refuse "give one flag at most (see --help)"
case ${1:-} in
    "") install_all ;;
    --with-broker) install_all mosquitto ;;
    --uninstall)
        uninstall "$1"
        echo "Removed. The settings ($SETTINGS) and the history ($STATE) are kept."
        ;;
    --purge)
        uninstall "$1"
        rm -rf $STATE "$(dirname $SETTINGS)"
        if id fadewatch >/dev/null 2>&1; then userdel fadewatch; fi
        echo "Removed, with the settings and the history."
        ;;
    -h | --help) usage ;;
    *) refuse "unknown flag $1 (see --help)" ;;
esac
