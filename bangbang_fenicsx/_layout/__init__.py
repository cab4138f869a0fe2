"""From the optimum to a heater that can be made: a few zones, or an on/off pattern."""
