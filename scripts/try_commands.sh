#!/bin/bash
# Run every command and bundled example of the bangbang on the PATH, with reports, into results/.
set -euo pipefail
quickly=(--dofs 1500 --quiet)

# Usage: try RANKS FOLDER COMMAND...
try() {
    launcher=()
    if [ "$1" -gt 1 ]; then launcher=(mpirun -n "$1"); fi
    "${launcher[@]}" bangbang "${@:3}" "${quickly[@]}" --out "results/$2"
    grep -q '"status": "converged"' "results/$2/summary.json"
    grep -q "\"ranks\": $1" "results/$2/summary.json"
    test -s "results/$2/report.html"
    test -s "results/$2/figures/state.png"
    if [ "$3" = solve ] && [ ! -e "results/$2/schedule.csv" ]; then
        test -s "results/$2/figures/control.png" || test -s "results/$2/figures/boundary_control.png"
    fi
    echo "ok      ${*:3} on $1"
}

bangbang doctor
for name in $(bangbang examples | cut -d' ' -f1); do
    for ranks in 1 2; do try $ranks "$name-$ranks" solve "$name"; done
done
try 2 layout layout plate --zones 2
try 1 drawing simulate plate --design results/layout/layout.dxf
try 2 schedule simulate mould --design results/mould-1/schedule.csv
rm results/layout/report.html
bangbang report results/layout
test -s results/layout/report.html
