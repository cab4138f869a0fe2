"""The control law and its exact integrals. Arrays in, arrays out, no MPI."""
