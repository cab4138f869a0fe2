"""The control law and its exact integrals over cut simplices. Arrays in, arrays out, no MPI."""
