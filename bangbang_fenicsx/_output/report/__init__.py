"""Figures and the report page, made from saved files alone."""
