"""Formulas: from text to UFL, and from UFL to NumPy."""
