#!/bin/sh
# Runs a bangbang command ("solve lshape"), or any program ("mpirun -n 2 bangbang solve lshape", "bash").
set -eu

# Started as root, become the owner of the mounted folder, so that the results are theirs.
if [ "$(id -u)" -eq 0 ] && [ "$(stat -c %u .)" -ne 0 ]; then
    exec setpriv --reuid "$(stat -c %u .)" --regid "$(stat -c %g .)" --clear-groups "$0" "$@"
fi
[ -w "${HOME:-/nonexistent}" ] || export HOME=/tmp

# MPICH takes 8 to 16 MB of /dev/shm for each rank, and Docker's default is 64 MB. System V memory has no such limit.
if [ "$(df -Pk /dev/shm 2>/dev/null | awk 'NR == 2 { print $4 }')" -lt 500000 ] 2>/dev/null; then
    export MPIR_CVAR_NOLOCAL="${MPIR_CVAR_NOLOCAL:-1}" UCX_TLS="${UCX_TLS:-^posix}"
fi

case "${1:---help}" in
    solve | report | mpirun | python)
        if [ ! -w . ]; then
            echo "warning: user $(id -u) cannot write to $PWD. Give docker run: --user \"\$(id -u):\$(id -g)\"" >&2
        fi
        ;;
esac
case "${1:---help}" in
    solve | examples | report | doctor | -*) exec bangbang "$@" ;;
    *) exec "$@" ;;
esac
