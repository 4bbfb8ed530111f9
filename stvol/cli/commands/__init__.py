"""One module for each command, with a function called `command`.

An argument whose type is a dataclass stands for a group of options, one for each field.
"""
