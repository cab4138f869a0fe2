"""The budget, and the limits on the state."""
