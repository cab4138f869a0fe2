"""Checks of the parts on the first mesh, and their fingerprints for a resumed run."""
