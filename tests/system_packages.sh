#!/usr/bin/env bash
# Installs the programs that the tests run, where they are missing.
set -euo pipefail

missing=()
for need in mosquitto:mosquitto openssl:openssl cc:gcc \
    chromedriver:chromium-driver systemd-analyze:systemd; do
    PATH="$PATH:/usr/sbin" command -v "${need%:*}" >/dev/null || missing+=("${need#*:}")
done
# Debian keeps the server's programs off the path.
command -v initdb >/dev/null || compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null ||
    missing+=(postgresql)
[ ${#missing[@]} -gt 0 ] || exit 0

as_root=()
[ "$(id -u)" = 0 ] || as_root=(sudo)
echo "Installing ${missing[*]} ..." >&2
if ! { "${as_root[@]}" apt-get update -qq &&
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null; }; then
    echo "the tests need these programs: install ${missing[*]}, and run them again" >&2
    exit 2
fi
