"""Models that are estimated on a whole panel at once."""
