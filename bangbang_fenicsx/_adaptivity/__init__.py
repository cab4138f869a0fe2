"""Indicators, exact errors, marking and the adaptive loop."""
