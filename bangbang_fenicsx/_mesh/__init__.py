"""Distributed simplex meshes with labels: building, reading and refining them."""
