#!/bin/sh
# Runs a bangbang command ("solve lshape"), or any program ("mpirun -n 2 bangbang solve lshape", "bash").
set -eu

# Started as root, become the owner of the mounted folder, so that the results are theirs.
if [ "$(id -u)" -eq 0 ] && [ "$(stat -c %u .)" -ne 0 ]; then
    exec setpriv --reuid "$(stat -c %u .)" --regid "$(stat -c %g .)" --clear-groups "$0" "$@"
fi
[ -w "${HOME:-/nonexistent}" ] || export HOME=/tmp

# Docker's /dev/shm has 64 MB by default. MPICH takes half of that, so UCX is sent to System V memory instead.
export UCX_TLS="${UCX_TLS:-^posix}"

case "${1:---help}" in
    solve | simulate | layout | report | mpirun | python)
        if [ ! -w . ]; then
            echo "warning: user $(id -u) cannot write to $PWD. Give docker run: --user \"\$(id -u):\$(id -g)\"" >&2
        fi
        ;;
esac
case "${1:---help}" in
    solve | simulate | layout | examples | report | doctor | -*) exec bangbang "$@" ;;
    *) exec "$@" ;;
esac
