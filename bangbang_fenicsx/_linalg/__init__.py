"""PETSc matrices, multigrid and KSPs. They act on NumPy vectors, and know no mesh."""
