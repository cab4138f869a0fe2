"""Data that are derived from an exact solution."""
