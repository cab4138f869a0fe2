"""The numbers that several of the optimiser's methods share."""

FALL = 0.1
"""What one step can be asked to leave: of the path's error, of a weight, or of the distance to a bound."""
HEADWAY = 0.5
"""A Newton step that leaves more than this share of the residual has stalled."""
INNER_SHARE = 0.3
"""Of a tolerance, an inner or last solve may use so much. The rest is for what it does not see."""
TWO_DIGITS = 1e-2
"""Enough for a direction that is itself a rough model, and for a number that only steers."""
TRIAL_STEPS = 8
"""A start that suits its problem shows it within so many steps."""
MOST_ATTEMPTS = 40
"""Of a search for one number. So many halvings exhaust its digits."""
MOST_ITERATIONS = 100
"""Of an outer iteration that converges linearly at worst."""
