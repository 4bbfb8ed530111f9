"""Price files, example data and saved results."""
