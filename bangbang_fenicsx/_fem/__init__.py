"""Finite elements on one mesh: spaces, forms, and what the parts of a problem become there."""
