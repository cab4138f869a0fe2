"""The kinds of term, control, observation and constraint. Each has a file, and a line in `kinds`."""
