#!/bin/bash
# Install the committed package as users do, outside the checkout, and run every command and bundled example:
# from a wheel on Python 3.12 and 3.13, and from a git URL on both. Usage: check_package.sh VENV
set -euo pipefail
source=$(git rev-parse --show-toplevel)
tools=$(realpath "$1")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH

find_python() {
    for python in "python$1" "${PYENV_ROOT:-$HOME/.pyenv}/versions/$1"*/bin/python; do
        if "$python" -c "import ensurepip" 2>/dev/null; then echo "$python" && return; fi
    done
    echo "Python $1 is needed for this check: pyenv install $1" >&2
    return 1
}

git clone --quiet "$source" clone
"$tools/bin/python" -m build --outdir dist clone >build.log 2>&1 || { cat build.log; exit 1; }
wheel=$(echo "$work"/dist/*.whl)

for version in 3.12 3.13; do
    python=$(find_python $version)
    for requirement in "$wheel[dolfinx]" "bangbang-fenicsx[dolfinx] @ git+file://localhost$source"; do
        echo "== Python $version: $requirement"
        rm -rf venv results
        "$python" -m venv venv
        venv/bin/pip install --quiet "$requirement"
        PATH="$work/venv/bin:$PATH" "$source/scripts/try_commands.sh"
    done
done

echo "== Without the extra, pip must leave DOLFINx and MPI alone"
rm -rf venv
"$python" -m venv venv
venv/bin/pip install --quiet "$wheel"
if venv/bin/pip list 2>/dev/null | grep -iE '^(dolfinx|fenics|mpi|petsc)'; then exit 1; fi
status=0
venv/bin/bangbang solve lshape 2>message || status=$?
test $status -eq 1
grep "DOLFINx is not installed" message
echo "The package is in order."
