#!/bin/sh
# Print the path of a Python 3.12+ that can make a virtual environment, or say how to get one.

usable() {
    "$1" -c 'import sys, venv, ensurepip; sys.exit(sys.version_info < (3, 12))' >/dev/null 2>&1
}

# A pyenv shim can exist and fail, so pyenv's own folders are searched too.
for python in ${PYTHON:+"$PYTHON"} python3.12 python3.13 python3.14 python3 \
    "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[2-9]*/bin/python "$HOME"/.local/share/uv/python/*/bin/python3; do
    if usable "$python"; then
        "$python" -c 'import sys; print(sys.executable)'
        exit
    fi
done
cat >&2 <<'MESSAGE'
No Python 3.12 or newer with the venv module was found. Get one, for example by
    apt-get install python3 python3-venv python3-dev    (Debian 13, Ubuntu 24.04)
    pyenv install 3.12
    uv python install 3.12
and run make again, or name it: make PYTHON=/path/to/python3.12
MESSAGE
exit 1
