"""The command line: arguments in, verbs called, text out."""
