# Sourced from the top of the checkout: makes .venv if need be, and installs into it.

install_in_venv() {
    local python=${PYTHON:-python3}
    VENV=${FADEWATCH_VENV:-$PWD/.venv}
    if ! "$VENV/bin/python" -m pip --version >/dev/null 2>&1; then
        if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11) or sys.maxsize < 2**32)'; then
            echo "fadewatch needs a 64-bit Python, 3.11 or later: set PYTHON to one" >&2
            return 2
        fi
        if ! "$python" -m venv "$VENV" >/dev/null; then
            echo "cannot make $VENV: on Debian or Pi OS, install python3-venv" >&2
            return 2
        fi
    fi
    echo "Installing into $VENV ..." >&2
    "$VENV/bin/python" -m pip install --quiet --disable-pip-version-check --no-compile "$@"
    # Bytecode is written on first use instead. Without it, each start compiles numba's source.
    unset PYTHONDONTWRITEBYTECODE
    export PATH="$VENV/bin:$PATH"
}
