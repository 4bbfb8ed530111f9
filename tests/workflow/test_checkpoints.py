import json
import shutil
import signal
import sys
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest

import stvol as sv
from tests.workflow.studies import NULL, TESTS, assert_same_bits, figures, python, study

VERSION_1 = Path(__file__).with_name("checkpoint_v1.npz")
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")

LONG_RUN = """
import signal, sys
from stvol.workflow.monte_carlo import checkpoints
from studies import study

signal.signal(signal.SIGINT, signal.default_int_handler)
checkpoints._LEAST_SECONDS = checkpoints._WORK_PER_WRITE = float(sys.argv[2])
try:
    study(n_reps=10**6, batch_size=48, workers=2, checkpoint=sys.argv[1],
          progress=lambda done, total: print(done, flush=True))
except KeyboardInterrupt:
    sys.exit(130)
"""


def kept(path):
    with np.load(path, allow_pickle=False) as archive:
        return archive["replication"]


def stopped(path, how, seconds_between_writes):
    """The exit code of a long run that gets a signal. It has two seconds to end."""
    with python(LONG_RUN, path, seconds_between_writes) as child:
        try:
            next(line for line in child.stdout if int(line) > 100)
            child.send_signal(how)
            return child.wait(timeout=2)
        finally:
            child.kill()


@posix_only
def test_a_killed_run_resumes_to_the_same_bits(tmp_path):
    path, seen = tmp_path / "study.npz", []
    assert stopped(path, signal.SIGKILL, 0) == -signal.SIGKILL
    done = (kept(path) < 400).sum()
    assert done > 100
    resumed = study(n_reps=400, checkpoint=path, progress=lambda done, _: seen.append(done))
    assert seen[1] == done
    assert_same_bits(resumed, study(n_reps=400))


@posix_only
def test_ctrl_c_stops_a_run_and_keeps_what_was_done(tmp_path):
    assert stopped(tmp_path / "study.npz", signal.SIGINT, 1000) == 130
    assert [path.name for path in tmp_path.iterdir()] == ["study.npz"]
    assert len(kept(tmp_path / "study.npz")) > 100


def test_finished_replications_are_not_run_again_and_a_study_can_grow(tmp_path):
    path, seen = tmp_path / "study", set()

    def noting(fit):
        seen.add(fit.name)
        return 0.5

    study(n_reps=30, tests={"a": noting}, checkpoint=path)
    seen.clear()
    assert study(n_reps=40, tests={"a": noting}, checkpoint=path).n_reps == 40
    assert seen == {*range(8), *range(30, 40)}
    assert study(n_reps=5, tests={"a": noting}, checkpoint=path).n_reps == 5
    assert len(kept(path)) == 40


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 4}, "seed is 3 there, and 4 here"),
        ({"n_obs": 501}, "n_obs is 500"),
        ({"dgp": sv.Model(NULL).with_params({"omega": 0.1 + 1e-12})}, "dgp is"),
        ({"fit": sv.GJR()}, "fit is"),
        ({"starts": 1}, "starts is"),
        ({"breaks": {9: {"omega": 0.2}}}, "breaks is"),
        ({"tests": {"other": TESTS["GJR"]}}, "tests is"),
        ({"tests": {"GJR": lambda fit: sv.lm_test(fit, sv.GJR(), form="tr2")}}, "the test 'GJR'"),
        ({"innovations": lambda rng, size: rng.uniform(-1.7, 1.7, size)}, "its first replications"),
    ],
)
def test_a_checkpoint_of_another_design_is_refused_and_left_alone(tmp_path, changes, message):
    path = tmp_path / "study.npz"
    how = {"n_reps": 8, "checkpoint": path, "innovations": lambda rng, n: rng.standard_normal(n)}
    study(**how)
    before = path.read_bytes()
    with pytest.raises(sv.ModelError, match=f"another design: {message}"):
        study(**how | changes)
    assert path.read_bytes() == before


def test_a_file_of_version_one_still_resumes(tmp_path):
    path, seen = shutil.copy(VERSION_1, tmp_path), []
    resumed = study(n_reps=30, checkpoint=path, progress=lambda done, _: seen.append(done))
    assert seen == [0, 20, 30]
    np.testing.assert_allclose(figures(resumed), figures(study(n_reps=30)), rtol=1e-3, atol=1e-5)


def test_a_file_with_asymptotic_pvalues_goes_on_with_them(tmp_path):
    """The fixture was written by the first release."""
    path = shutil.copy(VERSION_1.with_name("checkpoint_v1_constancy.npz"), tmp_path)
    for n_reps in (16, 20):
        with pytest.warns(sv.StvolWarning, match="asymptotic"):
            resumed = study(tests={"c": sv.diagnostics.constancy}, n_reps=n_reps, checkpoint=path)
    plain = study(tests={"c": lambda f: sv.diagnostics.constancy(f, calibrate=False)}, n_reps=20)
    np.testing.assert_allclose(figures(resumed), figures(plain), rtol=1e-3, atol=1e-5)


def test_a_file_whose_paths_were_corrected_opens_but_is_not_extended(tmp_path):
    """The fixture was written by the first release, which started an IGARCH far too high."""
    path = Path(shutil.copy(VERSION_1.with_name("checkpoint_v1_integrated.npz"), tmp_path))
    before, how = path.read_bytes(), {"tests": {}, "checkpoint": path}
    integrated = sv.GARCH(omega=0.01, alpha=0.06, beta=0.94)
    with pytest.warns(sv.StvolWarning, match="without the later corrections"):
        opened = study(integrated, n_reps=12, **how)
    with np.load(path) as archive:
        np.testing.assert_array_equal(opened.params, archive["params"])
    with pytest.raises(sv.ModelError, match="n_reps=12 opens it"):
        study(integrated, n_reps=13, **how)
    assert path.read_bytes() == before


def rewritten(path, **changes):
    with np.load(VERSION_1) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].tobytes()) | changes.pop("header", {})
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(path, **arrays | changes)


def with_unknown_compression(path):
    content = bytearray(VERSION_1.read_bytes())
    content[content.rindex(b"PK\x01\x02") + 10] = 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_text("date,close\n"), "not a Monte Carlo checkpoint"),
        (lambda path: path.write_bytes(VERSION_1.read_bytes()[:-200]), "damaged"),
        (lambda path: rewritten(path, loglik=np.zeros(3)), "damaged"),
        (lambda path: rewritten(path, loglik=np.array([None] * 20)), "damaged"),
        (lambda path: rewritten(path, loglik=np.array(["a"] * 20)), "damaged"),
        (with_unknown_compression, "damaged"),
        (lambda path: rewritten(path, header={"version": 2}), "upgrade stvol"),
    ],
    ids=["another file", "cut short", "wrong shape", "pickled", "text", "flipped bit", "newer"],
)
def test_an_unusable_file_is_refused_and_left_alone(tmp_path, spoil, message):
    spoil(path := tmp_path / "study.npz")
    before = path.read_bytes()
    with pytest.raises(sv.StvolError, match=message):
        study(checkpoint=path)
    assert path.read_bytes() == before


def with_member(path, name, shape, content, method=zipfile.ZIP_STORED):
    with zipfile.ZipFile(VERSION_1) as old, zipfile.ZipFile(path, "w", method) as new:
        for other in set(old.namelist()) - {name}:
            new.writestr(other, old.read(other))
        with new.open(name, "w") as member:
            header = {"descr": "<f8", "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(member, header)
            member.write(content)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda path: with_member(path, "loglik.npy", (2**22,), bytes(2**25), zipfile.ZIP_DEFLATED),
        lambda path: with_member(path, "header.npy", (2**22,), bytes(2**25), zipfile.ZIP_BZIP2),
        lambda path: with_member(path, "params.npy", (10**12, 4), bytes(640)),
        lambda path: rewritten(
            path, header={"status": [[0] * 2000]}, status=np.zeros(5000, np.int32)
        ),
    ],
    ids=["deflated", "bzip2", "a false shape", "lists for texts"],
)
def test_a_small_file_cannot_ask_for_much_memory(tmp_path, spoil):
    spoil(path := tmp_path / "study.npz")
    with pytest.raises(sv.DataError, match="damaged"):
        study(checkpoint=path)
    tracemalloc.start()  # Now that every module is loaded.
    try:
        with pytest.raises(sv.DataError):
            study(checkpoint=path)
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()


def test_a_checkpoint_that_was_compressed_since_still_resumes(tmp_path):
    with np.load(VERSION_1) as archive:
        np.savez_compressed(path := tmp_path / "study.npz", **archive)
    plain = shutil.copy(VERSION_1, tmp_path)
    assert_same_bits(study(n_reps=20, checkpoint=path), study(n_reps=20, checkpoint=plain))


def test_a_path_that_cannot_be_written_is_refused_before_any_work(tmp_path):
    with pytest.raises(FileNotFoundError, match="No such folder"):
        study(checkpoint=tmp_path / "absent" / "study.npz", progress=pytest.fail)
    with pytest.raises(sv.ModelError, match="is a folder"):
        study(checkpoint=tmp_path, progress=pytest.fail)
