"""The terms of the state equation and its boundary conditions. Each kind has a file."""
