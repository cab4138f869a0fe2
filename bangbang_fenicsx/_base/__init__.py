"""What every layer uses: errors, collectives, options, memory and files."""
