"""Fitting and its results. Pandas labels and the user's units begin and end here."""
