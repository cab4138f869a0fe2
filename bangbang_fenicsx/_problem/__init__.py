"""What the user asks, checked once. Knows no file format."""
