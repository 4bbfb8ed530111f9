import json
import multiprocessing
import os
import pickle
import threading
import time
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)

import dask
import distributed
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import stvol as sv
from stvol.data import series
from stvol.runtime.executors import parcels, remote, remote_worker, shipping
from stvol.runtime.executors.remote import map_chunks
from stvol.runtime.parallel import worker_count
from tests.support import garch_series, run_cli
from tests.workflow.studies import assert_same_bits, study


def own_model():
    """A class that no worker can import, as one in a notebook."""

    class Shifted(sv.Volatility):
        omega: jax.Array = sv.param(start=0.1, lower=0.0, unit=2)
        alpha: jax.Array = sv.param(start=0.1, lower=0.0)
        beta: jax.Array = sv.param(start=0.7, lower=0.0, upper=1.0)
        shift: float = eqx.field(static=True, default=0.0)

        def step(self, variance, shock):
            news = (shock - self.shift * jnp.sqrt(variance)) ** 2
            return self.omega + self.alpha * news + self.beta * variance

    return Shifted(shift=0.5, alpha=0.15)


OWN = own_model()


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path_factory.mktemp("dask")),
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        client.run(sv.use_cache)
        yield client


@pytest.fixture(scope="module")
def panel():
    good = {f"s{i}": garch_series(i, n=400 + 100 * i) for i in range(19)}
    return good | {"flat": np.ones(300), "text": ["a", "b"]}


def assert_same_fits(panel, executor):
    with pytest.warns(sv.DataWarning, match="2 series could not be fitted"):
        here, there = sv.fit_many(OWN, panel), sv.fit_many(OWN, panel, executor=executor)
    pd.testing.assert_frame_equal(there.params, here.params, check_exact=True)
    pd.testing.assert_series_equal(there.status, here.status)
    assert type(there["s3"].model.volatility) is type(OWN)
    assert there["s3"].name == "s3"
    pd.testing.assert_series_equal(there["s3"].variance, here["s3"].variance)


def test_results_come_in_order_from_single_float64_workers():
    def slowest_first(i):
        time.sleep(0.02 * (3 - i))
        return i, worker_count(None), jax.config.jax_enable_x64

    seen = []
    with ThreadPoolExecutor(3) as pool:
        found = map_chunks(slowest_first, range(3), pool, lambda *at: seen.append(at))
    assert found == [(i, 1, True) for i in range(3)]
    assert seen == [(1, 3), (2, 3), (3, 3)]


def test_a_thread_pool_gives_the_same_bits(panel):
    with ThreadPoolExecutor(2) as pool:
        assert_same_fits(panel, pool)
        assert_same_bits(study(executor=pool), study())


@pytest.mark.parametrize("method", ["spawn", "fork"])
def test_a_process_pool_gives_the_same_bits(panel, method):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this system cannot {method}")
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context(method)) as pool:
        assert_same_fits(panel, pool)
        with pytest.raises(ZeroDivisionError):
            map_chunks(lambda i: print(i) or 1 / i, [1, 0], pool)


def test_a_pool_that_forked_before_the_import_still_leaves_jax_alone():
    if "fork" not in multiprocessing.get_all_start_methods():
        pytest.skip("this system cannot fork")

    def imported_after_the_fork():
        remote_worker._IMPORTED_BY = os.getpid()
        remote_worker._relay = lambda *_: shipping.dumps("relayed")

    context = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(1, context, imported_after_the_fork) as pool:
        assert map_chunks(str, [1], pool) == ["relayed"]


def test_dask_gives_the_same_bits(client, panel):
    assert_same_fits(panel, client)
    assert_same_bits(study(executor=client), study())


def test_the_command_line_reaches_a_scheduler(client, capsys):
    command = ("simulate", "--against", "GJR", "--n-reps", 20, "--vary", "n_obs=500", "--json")
    code, out, err = run_cli(capsys, *command, "--scheduler", client.scheduler.address)
    assert (code, "2 worker(s)" in err) == (0, True)
    assert json.loads(out) == json.loads(run_cli(capsys, *command)[1])


def test_what_cannot_travel_is_named(client):
    lock = threading.Lock()
    with pytest.raises(sv.ModelError, match="cannot be sent to another process"):
        map_chunks(lambda _: lock.locked(), [0], client)


def test_a_client_that_closes_in_mid_run_is_named(client):
    other = distributed.Client(client.scheduler.address, set_as_default=False)
    with other, pytest.raises(BrokenExecutor, match="closed or restarted"):
        map_chunks(time.sleep, [0.0] + [0.2] * 6, other, lambda *_: other.close())
    with pytest.raises(BrokenExecutor, match="client is closed"):
        study(executor=other)


def test_a_connection_lost_while_a_result_is_fetched_is_named(client, monkeypatch):
    with pytest.raises(FileNotFoundError):
        map_chunks(os.stat, [""], client)
    monkeypatch.setitem(client.cluster.scheduler.handlers, "gather", lambda comm, **_: comm.abort())
    with pytest.raises(BrokenExecutor, match="lost its scheduler"):
        map_chunks(str, [1], client)


def test_an_interruption_cancels_the_waiting_tasks_in_one_message(client, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    cancelled, cancel = [], client.cancel
    monkeypatch.setattr(client, "cancel", lambda some: cancelled.append(some) or cancel(some))
    with pytest.raises(KeyboardInterrupt):
        map_chunks(time.sleep, [0.05] * 1000, client, interrupt)
    (sent,) = cancelled
    assert len(sent) < 200
    assert all(future.cancelled() for future in sent)


def test_chunks_beyond_the_backlog_are_sent_as_others_finish(client, monkeypatch):
    monkeypatch.setattr(remote, "_BACKLOG", 0)
    assert map_chunks(str, range(10), client) == [*"0123456789"]


def test_a_secure_address_without_certificates_is_bad_input(client, capsys):
    address = client.scheduler.address.replace("tcp", "tls")
    code, _, err = run_cli(capsys, "simulate", "--n-reps", 8, "--scheduler", address)
    assert (code, "not configured" in err) == (2, True)


def test_no_chunk_is_larger_than_dask_likes():
    days = [pd.Series(1.0, pd.date_range("1990", periods=10_000)) for _ in range(100)]
    with ThreadPoolExecutor(1) as pool:
        chunks = remote.split([series.one_series(one) for one in days], pool)
    assert sum(map(len, chunks)) == 100
    limit = dask.utils.parse_bytes(
        dask.config.get("distributed.admin.large-graph-warning-threshold")
    )
    assert max(len(shipping.dumps(chunk)) for chunk in chunks) < limit


class Counting(Executor):
    """Runs each task here from its pickle, as another process would, and counts the bytes."""

    _max_workers, sent = 2, 0

    def submit(self, function, *arguments):
        payload, future = pickle.dumps(arguments), Future()
        self.sent += len(payload)
        future.set_result(function(*pickle.loads(payload)))
        return future


RESIDUALS = np.random.default_rng(0).standard_t(8, 1_500_000)
LARGE_STUDY = {"innovations": RESIDUALS, "batch_size": 10, "n_reps": 58}


def test_a_pool_does_not_get_a_large_array_with_its_tasks(tmp_path, monkeypatch):
    monkeypatch.setattr(parcels.tempfile, "tempdir", str(tmp_path))
    pool = Counting()
    assert_same_bits(study(executor=pool, **LARGE_STUDY), study(**LARGE_STUDY))
    assert pool.sent < RESIDUALS.nbytes / 10
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("found", [None, b"another file"])
def test_a_worker_without_the_callers_files_is_sent_their_content(found, monkeypatch):
    def elsewhere(path):
        if found is None:
            raise FileNotFoundError(path)
        return found

    monkeypatch.setattr(remote_worker, "_functions", {})
    monkeypatch.setattr(remote_worker.Path, "read_bytes", elsewhere)
    assert map_chunks(RESIDUALS.take, [5, 7], Counting()) == list(RESIDUALS[[5, 7]])


def test_dask_gets_a_large_array_once(client, monkeypatch):
    sizes, submit = [], client.submit

    def counting(function, *arguments, **options):
        sizes.append(len(pickle.dumps(arguments)))
        return submit(function, *arguments, **options)

    monkeypatch.setattr(client, "submit", counting)
    assert_same_bits(study(executor=client, **LARGE_STUDY), study(**LARGE_STUDY))
    assert RESIDUALS.nbytes < sum(sizes) < 1.1 * RESIDUALS.nbytes


@pytest.mark.parametrize("library", ["pandas", "NumPy", "Python", "stvol"])
def test_a_worker_with_another_version_is_named(library, monkeypatch):
    here = remote_worker.versions()
    monkeypatch.setattr(remote, "versions", lambda: here | {library: "1.5"})
    with pytest.raises(sv.ModelError, match=f"has {library} {here[library]} and the caller 1.5"):
        map_chunks(str, [1], Counting())


def test_a_worker_may_have_another_minor_version_of_pandas(monkeypatch):
    other = remote_worker.versions() | {"pandas": pd.__version__.partition(".")[0] + ".99.0"}
    monkeypatch.setattr(remote, "versions", lambda: other)
    assert map_chunks(str, [1], Counting()) == ["1"]


def test_a_worker_that_dies_in_mid_run_changes_nothing(client, tmp_path):
    caller, mark = os.getpid(), tmp_path / "died"

    def fatal_once(fit):
        if fit.name == 70 and os.getpid() != caller and not mark.exists():
            mark.touch()
            os._exit(1)
        return fit.params["alpha"], 0.5

    how = {"dgp": OWN, "fit": OWN, "tests": {"alpha": fatal_once}, "batch_size": 20}
    how["innovations"] = RESIDUALS
    here = study(**how)
    assert_same_bits(study(executor=client, **how), here)
    assert mark.exists()
    assert here.params["alpha"].mean() == pytest.approx(0.15, abs=0.02)


def test_analyze_runs_on_dask(client):
    noise = pd.DataFrame(np.random.default_rng(1).standard_normal((400, 3)))
    there = sv.analyze(noise, executor=client)
    pd.testing.assert_frame_equal(there.verdicts, sv.analyze(noise).verdicts)
