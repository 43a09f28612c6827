#!/usr/bin/env bash
# Replays a log on emulated aarch64 (a Pi Zero 2 W's Cortex-A53), and compares it with this machine.
# Then checks that the kernels compile to vector instructions there.
# Needs root, debootstrap, qemu-user-static, and fadewatch's own environment on the path.
#   tests/tools/platforms/aarch64.sh FOLDER [LOG FLAGS...]     FOLDER keeps the emulated system
set -euo pipefail
root=$(realpath -m "${1:?give a folder for the emulated system}")
shift
cd "$(dirname "$0")/../../.."
[ $# -gt 0 ] || set -- "${FADEWATCH_SHARED:-../shared}/data/telemetry/nasa/B0006.csv.gz" \
    --rated-ah 2 --eol-ah 1.4 --chemistry lco

if [ ! -d "$root/wheels" ]; then
    # Only unpacked, so that no foreign program need run and the kernel needs no binfmt entry.
    debootstrap --arch=arm64 --variant=minbase --foreign --include=python3,libstdc++6 \
        bookworm "$root" >/dev/null
    for package in "$root"/var/cache/apt/archives/*.deb; do
        dpkg-deb --fsys-tarfile "$package" | tar -x --keep-directory-symlink -C "$root"
    done
    python -m pip install --quiet --target "$root/wheels" --only-binary :all: --python-version 3.11 \
        --platform manylinux2014_aarch64 --platform manylinux_2_28_aarch64 \
        --platform manylinux_2_34_aarch64 \
        'numpy<2' 'numba<0.69' charset-normalizer msgspec pyserial paho-mqtt tflite-runtime==2.14.0
fi

emulated_python() {
    PYTHONHOME=$root/usr PYTHONPATH=$root/wheels NUMBA_CACHE_DIR=$root/kernels \
        NUMBA_CPU_NAME=cortex-a53 NUMBA_CPU_FEATURES=+neon \
        qemu-aarch64-static -cpu cortex-a53 -L "$root" "$root/usr/bin/python3.11" "$@"
}

on_both() {
    python -m edge "$@" --json >"$root/native.jsonl"
    emulated_python -m edge "$@" --json >"$root/aarch64.jsonl"
}
compare() {
    python -m tests.tools.platforms.compare "$root/native.jsonl" "$root/aarch64.jsonl" "$@"
}

# TFLite rounds capacities differently in the seventh digit, which can turn one of the filter's
# moves, as another seed would. So the forecast is compared on one table of capacities.
on_both replay "$@"
compare --without-forecasts
python -m edge replay "$@" --csv >"$root/capacities.csv"
on_both forecast "$root/capacities.csv" "${@:2}"
compare
emulated_python -c 'from tests.tools.benchmarks.measure import report; raise SystemExit(report("vectors"))'
