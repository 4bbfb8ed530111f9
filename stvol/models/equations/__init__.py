"""The built-in variance and range equations."""
