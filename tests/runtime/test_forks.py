"""Each program runs in an interpreter of its own, since a fork would copy pytest's threads."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")

HEAD = """
import multiprocessing, numpy as np
y = np.random.default_rng(0).standard_t(6, (600, 3))

def forked(function):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            return pool.apply_async(function).get(120)
        except RuntimeError as error:
            return str(error)
"""


def run(code):
    command, root = [sys.executable, "-c", HEAD + code], Path(__file__).parents[2]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr


def test_a_child_repeats_its_parents_work_and_refuses_to_compile():
    run("""
import stvol as sv

def known():
    fits = sv.fit_many(sv.GARCH(), y, workers=2)
    return sv.forecast(fits, 3, workers=2).value_at_risk().to_numpy().tolist()

def new():
    return sv.fit_many(sv.GJR(), y, workers=2)

def outside_a_kernel():
    return sv.Distribution.quantile(sv.Normal(), np.array([0.1]))

here, _ = known(), outside_a_kernel()
assert forked(known) == here
assert "spawn" in forked(new)
assert "spawn" in forked(outside_a_kernel)
""")


def test_a_child_compiles_if_its_parent_has_not():
    run("""
import jax, stvol as sv

def work():
    return sv.forecast(sv.evaluate(sv.GARCH(), y[:, 0]), 3).variance.tolist()

jax.devices()
assert forked(work) == work()
""")


@pytest.mark.skipif(sys.platform != "linux", reason="counts the threads in /proc")
def test_a_fork_before_the_import_is_noticed():
    run("""
import jax

def work():
    import stvol as sv

    return sv.evaluate(sv.GARCH(), y[:, 0]).loglik

jax.jit(jax.numpy.sin)(y).block_until_ready()
assert "spawn" in forked(work)
assert np.isfinite(work())
""")


def test_forked_dask_workers_with_two_threads_give_the_same_bits():
    run("""
import tempfile, dask, distributed, stvol as sv
from tests.workflow.studies import assert_same_bits, study

sv.use_cache()
here = study(n_reps=200)
dask.config.set({"distributed.worker.multiprocessing-method": "fork"})
scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": scheduler}
size = {"n_workers": 1, "threads_per_worker": 2}
with (
    tempfile.TemporaryDirectory() as folder,
    distributed.LocalCluster(local_directory=folder, **size, **local) as cluster,
    distributed.Client(cluster) as client,
):
    assert_same_bits(study(n_reps=200, batch_size=8, executor=client), here)
""")
