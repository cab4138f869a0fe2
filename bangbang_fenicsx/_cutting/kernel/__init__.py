"""What is written in C, and its compilation: the cut kernel, a tree of simplices, and the deadline after a signal."""
