#!/usr/bin/env bash
# Installs fadewatch into .venv and runs its demo. Arguments go to `fadewatch demo`.
set -euo pipefail
cd "$(dirname "$0")/.."
source deploy/environment.sh
install_in_venv --editable '.[demo]'
cd "$OLDPWD"
exec fadewatch demo "$@"
