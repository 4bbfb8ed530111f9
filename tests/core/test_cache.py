import os

import jax
import numpy as np
import pytest

import stvol as sv
from stvol._cache_folder import cache_folder
from stvol.core import cache, rewrites
from stvol.estimation import kernels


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
