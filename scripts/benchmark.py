"""Time stvol beside its peers, in one run on the same cores and series.

python scripts/benchmark.py            every case
python scripts/benchmark.py gjr cold   some of them
"""

import importlib
import pkgutil
import platform
import sys
import warnings
from importlib.metadata import version

import benchmarks
import jax


def main(wanted: list[str]) -> None:
    cases = {}
    for found in pkgutil.iter_modules(benchmarks.__path__):
        cases |= getattr(importlib.import_module(f"benchmarks.{found.name}"), "CASES", {})
    if unknown := set(wanted) - set(cases):
        sys.exit(f"unknown case {', '.join(sorted(unknown))}: choose from {', '.join(cases)}")
    warnings.simplefilter("ignore")
    jax.devices()  # JAX sizes its thread pool now, before a case confines it to one core.
    packages = ", ".join(f"{name} {version(name)}" for name in ("jax", "arch", "scivol"))
    print(f"Python {platform.python_version()}, {packages}\n")
    print("| case | measured | target | met |\n|---|---|---|---|")
    for name in wanted or cases:
        for case, measured, target, met in cases[name]():
            print(f"| {case} | {measured} | {target} | {'yes' if met else 'no'} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
