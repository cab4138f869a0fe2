#!/bin/sh
# Part of the build: compile the cut kernel and the common forms, since a container's cache is gone after each run,
# and let any user add to that cache and write to /data.
set -eu
python - <<'PYTHON'
from bangbang_fenicsx import read_problem, solve

for name in ("unbounded", "plate", "fichera", "chuck", "hot_plate", "dosing", "susceptor"):
    for degree in (1, 2):
        solve(read_problem(name), levels=1, degree=degree, slack=0)
PYTHON
# The command has a compiled part of its own.
bangbang solve square --levels 1 --no-report --quiet --out /tmp/prepare
rm -r /tmp/prepare
mkdir -p /data
chmod -R a+rwX "$BANGBANG_CACHE" /data
