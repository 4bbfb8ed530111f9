import threading
import types

import jax
import numpy as np
import pytest

import stvol as sv
from stvol.runtime import lanes, parallel
from stvol.runtime.kernel import Kernel
from stvol.runtime.sample import Sample
from tests.workflow.studies import figures, python, study

ON_TWO_DEVICES = """
import sys, jax, numpy as np
from stvol.runtime.kernel import Kernel
from studies import figures, study

used, compiled_for = set(), Kernel.compiled_for

def noting(kernel, *arguments):
    compiled = compiled_for(kernel, *arguments)
    used.update(device.id for device in jax.tree.leaves(compiled(*arguments))[0].devices())
    return compiled

Kernel.compiled_for = noting
np.save(sys.argv[1], figures(study()))
print(sorted(used))
used.clear()
with jax.default_device(jax.devices()[1]):
    study()
print(sorted(used))
"""


def test_two_devices_share_the_work_and_change_no_bit(tmp_path):
    expected = figures(study(workers=1))
    with python(ON_TWO_DEVICES, tmp_path / "found.npy", JAX_NUM_CPU_DEVICES="2") as child:
        assert child.stdout.read().splitlines() == ["[0, 1]", "[1]"]
    np.testing.assert_array_equal(np.load(tmp_path / "found.npy"), expected)


def test_the_kernels_of_a_study_lower_for_cuda_without_cpu_tuning(monkeypatch):
    seen, call = {}, Kernel.compiled_for

    def noting(kernel, *arguments):
        seen[kernel] = arguments
        return call(kernel, *arguments)

    monkeypatch.setattr(Kernel, "compiled_for", noting)
    study(n_reps=8, std_errors="robust")
    assert len(seen) >= 5  # simulation, pass, solver, test and standard errors
    with jax.enable_x64(True):
        for kernel, arguments in seen.items():
            text = kernel.plain.trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
            assert "f64" in text
            assert not any(word in text for word in ("xla_cpu", "lapack", "callback"))


def test_another_backend_gets_the_plain_kernel(monkeypatch):
    kernel = Kernel(lambda x: x + 1)
    monkeypatch.setattr("stvol.runtime.kernel.current_platform", lambda: "gpu")
    assert kernel.compiled_for(np.ones(2)) is kernel.plain


@pytest.mark.parametrize(
    ("gigabytes", "length", "n_tasks", "expected"),
    [(16, 1000, 10**5, 4096), (1, 1000, 10**5, 2048), (16, 10**6, 10**5, 64), (16, 1000, 100, 128)],
)
def test_an_accelerator_gets_lanes_to_fit_its_memory(
    monkeypatch, gigabytes, length, n_tasks, expected
):
    device = types.SimpleNamespace(memory_stats=lambda: {"bytes_limit": gigabytes * 2**30})
    monkeypatch.setattr(lanes, "current_platform", lambda: "gpu")
    monkeypatch.setattr(lanes, "devices", lambda: [device])
    assert lanes.lanes_for(length, 0, n_tasks) == expected


def test_pinned_lanes_reach_the_workers_and_no_other_thread():
    samples, elsewhere = [Sample(np.ones(9), {}, 9.0, 9.0, 1.0)], []
    with lanes.pinned_lanes(48):
        assert parallel.spread(lambda n: lanes.lane_count(samples, n), [1, 2], 2) == [48, 48]
        other = threading.Thread(target=lambda: elsewhere.append(lanes.lane_count(samples, 1)))
        other.start()
        other.join()
    assert elsewhere == [1]
    assert lanes.lane_count(samples, 1) == 1


def test_an_error_in_one_thread_stops_the_others():
    begun, ended = threading.Event(), threading.Event()

    def work(item):
        if item:
            begun.wait(30)
            raise sv.DataError("bad")
        try:
            for _ in range(3000):
                begun.set()
                parallel.check_cancelled()
                ended.wait(0.01)
        except parallel.CancelledError:
            ended.set()

    with pytest.raises(sv.DataError, match="bad"):
        parallel.spread(work, [0, 1], 2)
    assert ended.wait(30)
