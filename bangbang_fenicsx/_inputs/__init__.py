"""What the parts of a problem are read, checked and fingerprinted with."""
