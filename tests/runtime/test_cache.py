import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import stvol as sv
from stvol.estimation import kernels
from stvol.models.catalogue import BUILT_IN
from stvol.runtime import cache, rewrites
from stvol.runtime.cache_folder import cache_folder


@pytest.fixture
def traces(tmp_path, monkeypatch):
    """A cache of this test's own, and a list that grows whenever a kernel is traced."""
    before, seen, tuned = cache_folder(), [], rewrites.tuned
    monkeypatch.setattr(rewrites, "tuned", lambda f: seen.append(f) or tuned(f))
    sv.use_cache(tmp_path / "cache")
    yield seen
    sv.use_cache(before.parent if before else False)


def as_in_a_new_process(model, y):
    kernels._filter_kernel.cache_clear()
    return sv.evaluate(model, y).loglik


def test_a_cached_kernel_is_not_traced_again(traces, y):
    first = [as_in_a_new_process(model, y) for model in (sv.GARCH(), sv.TGARCH())]
    assert len(traces) == 2
    assert first[0] != first[1]
    assert [as_in_a_new_process(model, y) for model in (sv.GARCH(), sv.TGARCH())] == first
    assert len(traces) == 2
    assert cache_folder().stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("damage", ["truncated", "flipped", "shared", "not a folder"])
def test_a_bad_cache_only_costs_time(traces, y, damage, tmp_path):
    expected = as_in_a_new_process(sv.GARCH(), y)
    (entry,) = cache_folder().iterdir()
    content = bytearray(entry.read_bytes())
    if damage == "shared":
        os.chmod(cache_folder(), 0o777)
    elif damage == "not a folder":
        sv.use_cache(entry)
    else:
        content[len(content) // 2] ^= 1
        entry.write_bytes(content[:100] if damage == "truncated" else content)
    assert as_in_a_new_process(sv.GARCH(), y) == expected
    assert len(traces) == 2


def test_a_users_part_is_never_cached(traces, y):
    class Own(sv.Volatility):
        omega: jax.Array = sv.param(start=0.5, unit=2)

        def step(self, variance, shock):
            return self.omega + 0.2 * shock**2

    assert np.isfinite(as_in_a_new_process(Own(), y))
    assert not list(cache_folder().glob("*"))
    assert cache.entry_for(lambda x: x) is None


def test_new_lengths_and_panel_sizes_seldom_compile_again(traces):
    rng = np.random.default_rng(0)
    sv.use_cache(False)

    def work(length, width):
        sv.fit(sv.GJR(), rng.normal(size=length)).summary()
        sv.fit_many(sv.GJR(), rng.normal(size=(length, width)), starts=1)

    work(500, 12)
    traces.clear()
    for length, width in ((300, 13), (777, 20), (1260, 31), (2000, 12)):
        work(length, width)
    assert not traces


def test_a_method_replaced_by_a_program_is_never_cached(traces, monkeypatch):
    model = sv.Model(sv.ARCH())
    assert cache.entry_for(model)
    monkeypatch.setattr(sv.GARCH, "step", lambda self, variance, shock: self.omega + shock**2)
    assert cache.entry_for(model) is None


def test_every_built_in_part_can_be_cached(traces):
    assert [name for name, kind in BUILT_IN.items() if not cache.entry_for(kind())] == []


# A copy of the package, with a kernel of its own in a module that is loaded late.
PROGRAM = """
import os, pathlib, sys
import stvol
late = pathlib.Path(stvol.__file__).with_name("late.py")
def write(factor):
    stamp = late.stat()
    late.write_text(f"def times(x): return {factor} * x")
    os.utime(late, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
exec(sys.argv[1])
from stvol.late import times
exec(sys.argv[2])
from stvol.runtime.kernel import Kernel
stvol.use_cache("cache")
print(int(Kernel(times)(__import__("numpy").ones(1))[0]))
"""


@pytest.fixture
def program(tmp_path):
    package = Path(sv.__file__).parent
    shutil.copytree(package, tmp_path / "stvol")
    (tmp_path / "stvol" / "late.py").write_text("def times(x): return 2 * x")
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}

    def run(before="", after="", bytecode=False):
        command = [sys.executable, *["-B"] * (not bytecode), "-c", PROGRAM, before, after]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr
        return int(done.stdout), len(list(tmp_path.glob("cache/kernels/*")))

    return run


def test_nothing_is_cached_once_the_source_has_changed_under_a_process(program):
    assert program(after="write(3)") == (2, 0)
    assert program(before="write(4)", after="write(3)") == (4, 0)
    assert program() == (3, 1)


def test_bytecode_older_than_its_source_is_never_cached(program):
    assert program(after="write(3)", bytecode=True) == (2, 0)
    assert program() == (2, 0)  # Python takes the old bytecode, since the time and size agree.
