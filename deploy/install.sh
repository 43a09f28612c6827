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
INSTALLED_EXTRAS=$PREFIX/current/extras

usage() {
    cat <<END
usage: sudo $0 [--with-... | --minimal | --uninstall | --purge]

With no flag it installs what a gateway on serial or MQTT needs. An upgrade keeps the settings,
the history and the extras that were installed. The --with flags may be combined.
  --with-broker         also install Mosquitto on this machine
  --with-can            read a CAN bus
  --with-bluetooth      read a Bluetooth BMS; needs Python 3.12 or later
  --with-signed-models  take the models that fadewatch deploy sends
  --with-all            every extra: also training, plots, Excel files and the demo
  --minimal             drop the extras that were installed
  --uninstall           remove the program, and keep the settings and the history
  --purge               remove the settings and the history as well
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

wants() { [[ " ${extras[*]} " == *" $1 "* ]]; }

keep_installed_extras() {
    if [ -e $INSTALLED_EXTRAS ]; then
        mapfile -t -O ${#extras[@]} extras <$INSTALLED_EXTRAS
    elif [ -e $PREFIX/current ]; then
        extras+=(all) # A release that keeps no list installed everything.
    fi
}

install_packages() {
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
        ca-certificates python3 python3-venv "${packages[@]}" >/dev/null
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        refuse "fadewatch needs Python 3.11 or later: use Bookworm or a newer release"
    wants bluetooth || return 0
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 12))' ||
        refuse "Bluetooth needs Python 3.12 or later: use Trixie or a newer release"
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends bluez >/dev/null
}

make_user() {
    id fadewatch >/dev/null 2>&1 ||
        useradd --system --user-group --home-dir $STATE --shell /usr/sbin/nologin fadewatch
    usermod --append --groups dialout fadewatch
    # Some systems give USB serial ports to plugdev. The unit still allows only serial devices.
    if getent group plugdev >/dev/null; then usermod --append --groups plugdev fadewatch; fi
    if wants bluetooth; then usermod --append --groups bluetooth fadewatch; fi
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
        --no-cache-dir "${SOURCE}[$(IFS=, && echo "${extras[*]}")]"
    printf '%s\n' "${extras[@]}" | sort -u >"$release/extras"
    # The test suites of these two take 33 MB. scipy, among the extras, may import from numpy's.
    wants all || find "$release"/lib/python*/site-packages/{numba,numpy} -type d -name tests \
        -prune -exec rm -rf {} +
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
    echo "Settings: $SETTINGS. To write them from what the BMS gives: fadewatch init --help"
}

install_all() {
    check_system
    echo "Installing into $PREFIX ..."
    if $keep_extras; then keep_installed_extras; fi
    install_packages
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

# The extra named gateway is the little that every installation gets: the live table of watch.
extras=(gateway) packages=() keep_extras=true action=--install
for flag; do
    case $flag in
        --with-broker) packages+=(mosquitto) ;;
        --with-can | --with-bluetooth | --with-signed-models | --with-all) extras+=("${flag#--with-}") ;;
        --minimal) keep_extras=false ;;
        --uninstall | --purge | -h | --help)
            [ $# = 1 ] || refuse "give $flag by itself"
            action=$flag
            ;;
        *) refuse "unknown flag $flag (see --help)" ;;
    esac
done

case $action in
    --install) install_all ;;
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
esac
