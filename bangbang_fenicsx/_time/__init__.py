"""Problems in time on one mesh: the state under a schedule, and the best schedule."""
