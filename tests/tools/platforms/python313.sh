#!/usr/bin/env bash
# Runs the tests on Python 3.13, as Pi OS Trixie has it, where ai-edge-litert runs the networks.
set -euo pipefail
cd "$(dirname "$0")/../../.."
export PYTHON=${PYTHON:-python3.13} FADEWATCH_VENV=${FADEWATCH_VENV:-$PWD/.venv-3.13}
"$PYTHON" -c 'import sys; sys.exit(0 if sys.version_info[:2] == (3, 13) else "PYTHON is not 3.13")'
./tests/run.sh "$@"
"$FADEWATCH_VENV/bin/python" -m pip list 2>/dev/null | grep -E '^(ai.edge.litert|numba|numpy) '
