"""Estimates of the errors without a constant: the differences to a solution of one degree higher."""
