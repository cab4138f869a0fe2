"""From a problem file, or from the sections of a `Problem`, to its parts."""
