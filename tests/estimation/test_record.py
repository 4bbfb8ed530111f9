"""A panel's result is one record, and `Fit` and `Fits` are views of it."""

import dataclasses
import functools
import gc
import json
import pickle
import threading
import weakref
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from stvol.estimation import kernels
from stvol.estimation.memo import Memo
from stvol.estimation.result import panel_of, row_of
from stvol.estimation.status import Code
from tests.support import garch_series

DATA = pd.DataFrame({f"S{i}": garch_series(seed=i, n=400) for i in range(20)})


@pytest.fixture
def fits():
    with pytest.warns(sv.DataWarning, match="could not be fitted"):
        return sv.fit_many(sv.GARCH(), {"flat": np.ones(400), **DATA.iloc[:380]}, workers=2)


def again(result, folder):
    sv.save(result, folder / "saved.stvol")
    return sv.load(folder / "saved.stvol")


def test_every_verb_gives_one_record(fits, tmp_path):
    with ThreadPoolExecutor(2) as pool:
        elsewhere = sv.fit_many(sv.GARCH(), DATA, executor=pool)
    copies = [again(fits, tmp_path), pickle.loads(pickle.dumps(fits))]
    for found in (fits, elsewhere, sv.update(fits, DATA), *copies):
        (record,) = panel_of(found).records
        np.testing.assert_array_equal(record.theta, found.params.loc[list(DATA)])


def test_the_record_cannot_be_changed(fits):
    (record,), before = panel_of(fits).records, fits.summary()
    with pytest.raises(dataclasses.FrozenInstanceError):
        record.theta = None
    for own in (record, pickle.loads(pickle.dumps(record))):
        with pytest.raises(ValueError, match="read-only"):
            own.theta[0] = 0
    for table in (fits.params, fits.loglik, fits.bic, fits.nobs, fits["S0"].params):
        table.iloc[:] = 0
    pd.testing.assert_frame_equal(fits.summary(), before)


def test_a_fit_is_made_only_when_asked_for_and_then_kept(fits, monkeypatch):
    made, original = [], sv.Fit.__init__
    monkeypatch.setattr(sv.Fit, "__init__", lambda *given: made.append(original(*given)))
    fits.summary(), fits.std_errors(), sv.lm_test(fits, sv.GJR())
    with pytest.warns(sv.StvolWarning, match="no forecast"):
        sv.forecast(fits)
    assert ("S3" in fits, "flat" in fits, len(fits), made) == (True, False, 20, [])
    assert fits["S3"] is fits["S3"] is fits.get("S3")
    assert len(made) == 1


def test_a_few_series_are_pickled_without_the_others(fits, tmp_path):
    one, whole = fits["S7"], len(pickle.dumps(fits))
    few = sv.Fits(fits.model, {name: fits[name] for name in ("S9", "S7")})
    assert len(pickle.dumps(one)) < len(pickle.dumps(few)) < whole / 4
    for copy in (pickle.loads(pickle.dumps(few))["S7"], again(one, tmp_path)):
        assert len(row_of(copy).record) == 1
        assert copy.summary() == one.summary()


def test_a_record_is_freed_without_the_collector():
    found = sv.fit_many(sv.GARCH(), DATA)
    found.std_errors(), found["S0"].summary(), sv.lm_test(found, sv.GJR())
    gc.collect()
    record = weakref.ref(panel_of(found).records[0])
    del found
    assert record() is None


def test_a_series_that_ends_keeps_no_earlier_record_alive():
    found = sv.fit_many(sv.GARCH(), DATA[:380])
    record, before = weakref.ref(panel_of(found).records[0]), found["S0"].summary()
    with pytest.warns(sv.DataWarning, match="left as they were"):
        found = sv.update(found, DATA.drop(columns="S0"))
    gc.collect()
    assert (record(), found["S0"].summary()) == (None, before)


def test_a_row_is_filtered_once_whatever_threads_ask(fits, monkeypatch):
    counts, original = [], kernels.filtered
    monkeypatch.setattr(kernels, "filtered", lambda *a: counts.append(len(a[1])) or original(*a))
    with ThreadPoolExecutor(4) as pool:
        asked = [pool.submit(lambda name=name: fits[name].variance) for name in [*DATA] * 3]
        tables = [pool.submit(fits.summary) for _ in range(3)]
    assert all(len(task.result()) for task in asked + tables)
    assert sum(counts) == len(fits)


def test_threads_work_on_different_rows_at_once():
    memo, meeting = Memo(), threading.Barrier(2, timeout=30)

    def doubled(rows):
        meeting.wait()
        return [2 * row for row in rows]

    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(lambda rows: memo.recall("twice", rows, doubled), ([3, 1], [2])))
    assert found == [[6, 2], [4]]


def test_a_computation_that_fails_can_be_tried_again():
    memo = Memo()
    with pytest.raises(ZeroDivisionError):
        memo.recall("inverse", [0, 1], lambda rows: [1 / row for row in rows])
    assert memo.recall("inverse", [1], lambda rows: [1 / row for row in rows]) == [1]


def test_fits_with_other_options_keep_them_in_a_panel(fits, tmp_path):
    odd = sv.evaluate(sv.GARCH(omega=0.2), DATA["S1"][:380], presample=9.0)
    mixed = sv.Fits(fits.model, {"S0": fits["S0"], "S1": odd, "S2": fits["S2"]})
    assert mixed["S1"] is odd
    for found in (mixed, again(mixed, tmp_path), pickle.loads(pickle.dumps(mixed))):
        assert list(found.status) == ["converged", "evaluated", "converged"]
        assert list(found.loglik) == [fit.loglik for fit in mixed.values()]
        np.testing.assert_array_equal(found["S1"].variance, odd.variance)
    test = functools.partial(sv.diagnostics.structural_break, calibrate=False)
    assert test(mixed).statistic["S1"] == test(odd).statistic


def test_one_fit_under_two_names_is_updated_with_the_data_of_each(fits):
    fit = fits["S0"]
    later = sv.update(sv.Fits(fits.model, {"calm": fit, "wild": fit}), {"calm": [0], "wild": [5]})
    assert list(later.loglik) == [sv.update(fit, value).loglik for value in (0.0, 5.0)]


@pytest.mark.parametrize("code", [code for code in Code if code != Code.UNKNOWN])
def test_a_saved_status_gets_its_code_back(code, y, tmp_path):
    row = row_of(sv.evaluate(sv.GARCH(), y))
    invalid = code in (Code.NEGATIVE, Code.OVERFLOW, Code.NO_DENSITY)
    record = row.record.amended([0], code=code, detail="a: b at {c}" if invalid else "")
    found = row_of(again(sv.Fit(dataclasses.replace(row, record=record)), tmp_path)).status
    assert (found, found.is_invalid) == (record.status(0), invalid)


def test_a_status_from_a_later_release_keeps_its_words(y, tmp_path):
    path = tmp_path / "saved.stvol"
    sv.save(sv.evaluate(sv.GARCH(), y), path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    document = json.loads(members["stvol.json"])
    document["fit"]["status"] = "not converged: for a new reason"
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"stvol.json": json.dumps(document)}).items():
            archive.writestr(name, content)
    found = sv.load(path)
    assert (found.status, found.converged) == ("not converged: for a new reason", False)
