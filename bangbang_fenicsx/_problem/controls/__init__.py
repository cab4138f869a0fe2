"""The kinds of control, and their bounds."""
