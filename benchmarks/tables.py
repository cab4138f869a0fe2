"""How long a problem takes to read, with a table of a million scattered points as its target."""

import tempfile
import time
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np

from bangbang_fenicsx import Problem

for dim, create in ((2, dolfinx.mesh.create_unit_square), (3, dolfinx.mesh.create_unit_cube)):
    points = np.random.default_rng(0).uniform(-0.05, 1.05, (1_000_000, dim))
    with tempfile.TemporaryDirectory() as folder:
        titles = ",".join([*"xyz"[:dim], "T"])
        np.savetxt(file := Path(folder, "scan.csv"), np.c_[points, points.sum(axis=1)], "%.9f", ",", header=titles)
        start = time.monotonic()
        Problem(create(MPI.COMM_SELF, *[4] * dim), "scan", (0, 1), fields={"scan": file})
        print(f"| a million scattered points in {dim}D | {time.monotonic() - start:.1f} s |", flush=True)
