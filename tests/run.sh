#!/usr/bin/env bash
# Sets up all that the tests need, and runs them. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
tests/system_packages.sh
source deploy/environment.sh
install_in_venv --editable '.[all]' --requirement tests/requirements.txt

export OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
# Once here, rather than in every test process at the same time.
python -c 'from models.forecast.warm_up import compile_all; compile_all()'
exec python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal "$@"
