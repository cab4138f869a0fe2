"""Residual indicators: each cell's share in the error."""
