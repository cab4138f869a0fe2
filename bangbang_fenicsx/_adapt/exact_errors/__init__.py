"""The errors against an exact solution."""
