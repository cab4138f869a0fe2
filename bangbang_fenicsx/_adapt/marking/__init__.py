"""From the indicators to the bisections of each cell."""
