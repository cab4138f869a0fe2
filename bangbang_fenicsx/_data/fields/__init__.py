"""Measured or computed data, which formulas use by name: from tables, mesh files and DOLFINx functions."""
