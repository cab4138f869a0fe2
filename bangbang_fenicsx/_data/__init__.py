"""Data: from a formula to UFL, from UFL to values, and from values to cell polynomials."""
