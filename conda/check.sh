#!/bin/bash
# Check the checkout on conda-forge's DOLFINx. The environments are kept in .conda.
#     conda/check.sh tests [PYTEST OPTIONS]    the tests, on one rank and on several
#     conda/check.sh package                   build the recipe, install the package, and run every command
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD
unset PYTHONPATH
conda=${CONDA:-$(command -v micromamba || command -v mamba || command -v conda)} ||
    { echo "This needs micromamba, mamba or conda. Install one, or set CONDA to its path." >&2; exit 1; }
only=(--yes --override-channels)
inside() { "$conda" run --prefix "$root/.conda/$1" "${@:2}"; }

case "${1:-}" in
    tests)
        [ -d .conda/tests ] || "$conda" env create --yes --prefix "$root/.conda/tests" --file environment.yml
        "$conda" install "${only[@]}" --channel conda-forge --prefix "$root/.conda/tests" \
            hypothesis meshio pytest pytest-xdist python-gmsh
        inside tests python -m pip install --quiet --no-deps --constraint constraints.txt piqp
        inside tests python -m pip install --quiet --no-deps --no-build-isolation --editable .
        status=0
        inside tests python -m pytest -q "${@:2}" -n 2 --dist worksteal --ignore tests/test_ranks.py || status=$?
        inside tests python -m pytest -q "${@:2}" tests/test_ranks.py
        exit $status
        ;;
    package)
        [ -d .conda/build ] || "$conda" create "${only[@]}" --channel conda-forge --prefix "$root/.conda/build" rattler-build
        inside build rattler-build build --recipe conda/recipe.yaml --channel conda-forge --output-dir dist/conda
        rm -rf .conda/package
        "$conda" create "${only[@]}" --channel "file://$root/dist/conda" --channel conda-forge \
            --prefix "$root/.conda/package" bangbang-fenicsx mpich
        work=$(mktemp -d)
        trap 'rm -rf "$work"' EXIT
        cd "$work"
        inside package "$root/scripts/try_commands.sh"
        echo "The conda package is in order."
        ;;
    *)
        echo "Usage: conda/check.sh tests|package" >&2
        exit 2
        ;;
esac
