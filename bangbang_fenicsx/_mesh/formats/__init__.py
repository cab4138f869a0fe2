"""Mesh files: one reader for each format, and what they share."""
