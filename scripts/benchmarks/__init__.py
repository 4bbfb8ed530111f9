"""The cases of scripts/benchmark.py. Each module has `CASES`, from a name to a function of no
arguments that measures and returns a list of `harness.Line`."""
