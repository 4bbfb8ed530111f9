"""Results as documents: an HTML page, and LaTeX tables."""
