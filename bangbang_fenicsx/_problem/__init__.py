"""From what the user states to a checked model, which holds on every mesh."""
