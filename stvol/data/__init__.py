"""Dates, labels and tables as users hand them in. Nothing here is public, or imports JAX."""
