"""The constrained solver's step, the loops that drive it, and the search for the best maximum."""
