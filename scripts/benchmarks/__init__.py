"""The cases of scripts/benchmark.py. Each module has `CASES`, from a name to a function of no
arguments that measures and gives a `harness.Line` for each figure."""
