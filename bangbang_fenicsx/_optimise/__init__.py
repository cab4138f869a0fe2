"""The optimum on one mesh, with its certificate."""
