#!/bin/sh
# Part of the build: compile the common forms, since a container's cache is gone after each run, and let any user
# add to that cache and write to /data.
set -eu
python - <<'PYTHON'
from bangbang_fenicsx import read_problem, solve

for name in ("unbounded", "plate", "fichera"):
    for degree in (1, 2):
        solve(read_problem(name), levels=1, degree=degree)
PYTHON
mkdir -p /data
chmod -R a+rwX "$BANGBANG_CACHE" /data
