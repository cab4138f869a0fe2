"""What is written in C, and its compilation: the cut kernel, and the deadline after a signal."""
