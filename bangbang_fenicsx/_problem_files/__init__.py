"""Problem files: from their text to a `Problem`."""
