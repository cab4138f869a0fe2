"""The state of a given load, with no objective."""
