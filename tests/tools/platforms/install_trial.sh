#!/usr/bin/env bash
# The steps of clean_debian.sh, which run inside its throwaway root.
set -euxo pipefail
[ -e /etc/host-ca.crt ] || { echo "run clean_debian.sh instead" >&2 && exit 2; }

as_user() { runuser -u fadewatch -- "$@"; }
kernels() { find /var/cache/fadewatch -name '*.nbc' | wc -l; }

install() {
    /src/deploy/install.sh --with-broker
    systemd-analyze verify /etc/systemd/system/fadewatch.service
    apt-get install -y -qq --no-install-recommends mosquitto-clients >/dev/null
    cat >/etc/systemd/system/trial.service <<END
[Unit]
After=fadewatch.service mosquitto.service
SuccessAction=poweroff
FailureAction=poweroff
[Service]
ExecStart=/src/tests/tools/platforms/install_trial.sh use_the_service
StandardOutput=file:/trial.log
[Install]
WantedBy=multi-user.target
END
    systemctl enable trial
}

use_the_service() {
    systemctl is-active fadewatch
    local compiled
    compiled=$(kernels)
    systemctl stop fadewatch
    mkdir -m 777 /run/trial
    runuser -u fadewatch -- fadewatch simulate --link /run/trial/bms --speed 100 &
    sleep 10
    fadewatch init --force --config /etc/fadewatch/fadewatch.toml --port /run/trial/bms \
        --gateway trial --name cell --chemistry lco --cells 1 --rated-ah 2 </dev/null
    fadewatch check
    kill $!
    wait $! || true

    systemctl start fadewatch
    as_user timeout 600 fadewatch simulate --link /run/trial/bms --speed 0
    # Past the watchdog's limit, to show that it is fed.
    sleep 130
    mosquitto_sub -t fadewatch/trial/cell/health -C 1 -W 5 | grep '"status":"end_of_life"'
    [ "$(systemctl show --value -p NRestarts fadewatch)" = 0 ]
    [ "$compiled" -gt 0 ]
    [ "$(kernels)" = "$compiled" ]
    journalctl -u fadewatch --no-pager -n 5
    as_user fadewatch export >/before.csv
}

upgrade_and_remove() {
    [ "$(wc -l </before.csv)" -gt 100 ]
    /src/deploy/install.sh
    as_user fadewatch export | cmp - /before.csv
    [ "$(find /opt/fadewatch -maxdepth 1 -name 'release-*' | wc -l)" = 1 ]

    /src/deploy/install.sh --uninstall
    [ ! -e /opt/fadewatch ]
    [ -s /var/lib/fadewatch/fadewatch.db ]
    grep -q trial /etc/fadewatch/fadewatch.toml
    /src/deploy/install.sh --purge
    [ ! -e /var/lib/fadewatch ]
}

"$1"
