"""The cut kernel, in C, and its compilation. `_simplex.cut` and `_control.cells` call it."""
