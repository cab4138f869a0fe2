"""The bangbang command."""
