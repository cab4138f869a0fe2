"""The data of a problem: formulas and fields, and their projection onto cells."""
