"""The adaptive loop, and what it estimates and marks with."""
