"""The terms of the objective that depend on the state."""
