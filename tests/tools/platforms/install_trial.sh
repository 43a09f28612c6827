#!/usr/bin/env bash
# The steps of clean_debian.sh, which run inside its throwaway root.
set -euxo pipefail
[ -e /etc/host-ca.crt ] || { echo "run clean_debian.sh instead" >&2 && exit 2; }

SETTINGS=/etc/fadewatch/fadewatch.toml
GATEWAY_MB=380

as_user() { runuser -u fadewatch -- "$@"; }
kernels() { find /var/cache/fadewatch -name '*.nbc' | wc -l; }
has() { /opt/fadewatch/current/bin/python -c "import $1" 2>/dev/null; }
latest() { mosquitto_sub -t "fadewatch/trial/$1" -C 1 -W 60; }
# Later releases add columns, so histories are compared by these.
history() {
    as_user fadewatch export | python3 -c 'import csv, sys
for row in csv.DictReader(sys.stdin):
    if row["battery"] == "cell":
        print(row["id"], row["cycle"], row["capacity_ah"], row["rul_cycles"])'
}

at_boot() {
    cat >/etc/systemd/system/trial.service <<END
[Unit]
After=fadewatch.service mosquitto.service
SuccessAction=poweroff
FailureAction=poweroff
[Service]
ExecStart=/src/tests/tools/platforms/install_trial.sh $1
StandardOutput=truncate:/trial.log
[Install]
WantedBy=multi-user.target
END
    systemctl enable trial
}

install_the_release() {
    /release/deploy/install.sh --with-broker
    apt-get install -y -qq --no-install-recommends mosquitto-clients >/dev/null
}

use_the_release() {
    systemctl is-active fadewatch
    systemctl stop fadewatch
    mkdir -m 777 /run/trial
    runuser -u fadewatch -- fadewatch simulate --link /run/trial/bms --speed 100 &
    sleep 10
    fadewatch init --force --config $SETTINGS --port /run/trial/bms \
        --gateway trial --name cell --chemistry lco --cells 1 --rated-ah 2 </dev/null
    kill $!
    wait $! || true

    systemctl start fadewatch
    as_user timeout 600 fadewatch simulate --link /run/trial/bms --speed 0
    timeout 300 sh -c 'until mosquitto_sub -C 1 -t fadewatch/trial/cell/health | grep -q end_of_life
        do sleep 1; done'
    systemctl stop fadewatch
    history >/before.txt
    cp $SETTINGS /before.toml
}

upgrade() {
    [ "$(wc -l </before.txt)" -gt 100 ]
    /src/deploy/install.sh
    systemd-analyze verify /etc/systemd/system/fadewatch.service
    history | cmp - /before.txt
    cmp $SETTINGS /before.toml
    has sklearn
    id -nG fadewatch | grep -qw plugdev
    [ "$(find /opt/fadewatch -maxdepth 1 -name 'release-*' | wc -l)" = 1 ]
}

use_the_upgrade() {
    systemctl is-active fadewatch
    local compiled
    compiled=$(kernels)
    systemctl stop fadewatch
    cat >>$SETTINGS <<END
[[battery]]
name = "venus"
port = "mqtt://"
protocol = "venus"
chemistry = "lfp"
cells = 4
rated_ah = 100
[[battery]]
name = "can"
port = "slcan:///run/trial/can"
chemistry = "lfp"
cells = 4
rated_ah = 100
END
    mkdir -m 777 /run/trial
    as_user fadewatch simulate --protocol venus --link mqtt://localhost &
    as_user fadewatch simulate --protocol lv-can --link /run/trial/can &
    systemctl start fadewatch
    as_user timeout 600 fadewatch simulate --link /run/trial/bms --speed 0
    # Past the watchdog's limit, to show that it is fed.
    sleep 130
    latest venus/telemetry | grep voltage_v
    latest can/telemetry | grep voltage_v
    [ "$(systemctl show --value -p NRestarts fadewatch)" = 0 ]
    [ "$compiled" -gt 0 ]
    [ "$(kernels)" = "$compiled" ]
    journalctl -u fadewatch --no-pager -n 5
    history >/after.txt
    [ "$(wc -l </after.txt)" -gt "$(wc -l </before.txt)" ]
    head -n "$(wc -l </before.txt)" /after.txt | cmp - /before.txt
}

shrink_and_remove() {
    /src/deploy/install.sh --minimal
    if has sklearn || has can; then false; fi
    local bytes
    bytes=$(du -scB1 /opt/fadewatch /var/cache/fadewatch | tail -n 1 | cut -f 1)
    echo "a gateway's install takes $((bytes / 1000000)) MB"
    [ "$bytes" -le $((GATEWAY_MB * 1000000)) ]
    /src/deploy/install.sh --with-can
    /src/deploy/install.sh
    has can
    if has sklearn; then false; fi

    /src/deploy/install.sh --uninstall
    [ ! -e /opt/fadewatch ]
    [ -s /var/lib/fadewatch/fadewatch.db ]
    grep -q trial $SETTINGS
    /src/deploy/install.sh --purge
    [ ! -e /var/lib/fadewatch ]
}

install_afresh() {
    local flags=(--with-broker --with-signed-models)
    if python3 -c 'import sys; sys.exit(sys.version_info < (3, 12))'; then
        flags+=(--with-bluetooth)
    else
        { /src/deploy/install.sh --with-bluetooth 2>&1 || true; } | grep 'needs Python 3.12'
    fi
    /src/deploy/install.sh "${flags[@]}"
    has cryptography
}

# Five daily cycles of a 4-cell LFP battery, from a Unix time.
old_log() {
    echo time_s,voltage_v,current_a
    python3 -c 'import sys
for step in range(5 * 144):
    hour = step % 144 / 6
    volts, amps = (13.3 - hour / 20, -5) if hour < 12 else (12.6 + hour / 20, 5)
    print(int(sys.argv[1]) + 600 * step, volts, amps, sep=",")' "$1"
}

comes_online() { mosquitto_sub -t fadewatch/manual/house/telemetry -C 1 -W 60; }

follow_the_manual() {
    # As in an owner's home folder, which the service's user may not enter.
    cd "$(mktemp -d)"
    mkdir -m 777 /run/trial
    as_user fadewatch simulate --scenario small-solar --protocol jbd --link /run/trial/bms &

    systemctl stop fadewatch
    fadewatch init --force --config $SETTINGS --port /run/trial/bms --name house \
        --gateway manual --wait 60 </dev/null
    fadewatch check
    old_log 1703635200 >/tmp/2023.csv
    old_log 1704067200 >/tmp/2024.csv
    as_user fadewatch import /tmp/2023.csv /tmp/2024.csv --battery house
    systemctl start fadewatch
    comes_online
    fadewatch watch --once | grep manual/house
    journalctl -u fadewatch --no-pager | grep 'watches house'
    as_user fadewatch report --out - >report.html
    grep -q '</html>' report.html
    as_user fadewatch export >history.csv
    [ "$(wc -l <history.csv)" -gt 5 ]

    systemctl stop fadewatch
    as_user fadewatch reset --battery house
    [ -z "$(find /var/lib/fadewatch ! -user fadewatch)" ]
    keep_the_password_for_root
    systemctl start fadewatch
    comes_online
}

keep_the_password_for_root() {
    (umask 077 && echo trial-password >/etc/fadewatch/mqtt-password)
    mosquitto_passwd -b -c /etc/mosquitto/passwords fadewatch trial-password
    chown mosquitto /etc/mosquitto/passwords
    printf '%s\n' 'listener 1883 127.0.0.1' 'allow_anonymous true' \
        'password_file /etc/mosquitto/passwords' >/etc/mosquitto/conf.d/trial.conf
    systemctl restart mosquitto
    sed -i '/^\[mqtt\]/a username = "fadewatch"' $SETTINGS
    # What `systemctl edit` writes; the command itself needs a terminal.
    mkdir /etc/systemd/system/fadewatch.service.d
    printf '%s\n' '[Service]' 'LoadCredential=mqtt-password:/etc/fadewatch/mqtt-password' \
        >/etc/systemd/system/fadewatch.service.d/override.conf
    systemctl daemon-reload
}

"$@"
set +x
echo "$1 passed"
