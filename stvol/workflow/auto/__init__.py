"""`Auto`: the recommended forecast."""
