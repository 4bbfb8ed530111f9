import datetime
import json
import pickle
import shutil
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from dateutil import tz

import stvol as sv
from stvol.estimation.result import row_of
from stvol.io.saving import is_saved
from stvol.models import layout
from stvol.models.catalogue import BUILT_IN
from stvol.models.layout import layout_of
from tests.io.tupled import Tupled
from tests.support import garch_series

SAVED = Path(__file__).parent / "saved"


class Arctan(sv.Transition):
    slope: jax.Array = sv.param(start=1.0, lower=0.1, upper=100.0, unit=-1)

    def __call__(self, s):
        return jnp.arctan(self.slope * s) / jnp.pi


class Network(sv.Transition):
    net: eqx.nn.MLP

    def __call__(self, s):
        return jnp.tanh(self.net(s)) / 2


class Damped(sv.Lagged):
    omega: jax.Array = sv.param(start=0.05, lower=0.0, unit=2)
    alpha: jax.Array = sv.param(start=0.05, lower=0.0, lags="p")
    damping: float = eqx.field(static=True, default=0.5)

    def __init__(self, half_life):
        self.p, self.q, self.damping = 2, 1, 0.5 ** (1 / half_life)

    def step(self, variance, shock):
        return self.omega + self.alpha * shock**2 + self.damping * variance


def network(seed, width=3, activation=jnp.tanh):
    return Network(eqx.nn.MLP("scalar", "scalar", width, 1, activation, key=jax.random.key(seed)))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.stvol"


@pytest.fixture(scope="module")
def fit():
    y = garch_series()
    y.iloc[[5, 400]] = np.nan
    return sv.fit(sv.GARCH(), y.iloc[::-1])


def again(result, path, parts=()):
    sv.save(result, path)
    return sv.load(path, parts)


def assert_same_fit(found, expected):
    for name in ("name", "loglik", "bic", "nobs", "status", "notes"):
        assert getattr(found, name) == getattr(expected, name)
    pd.testing.assert_frame_equal(found.table(), expected.table(), check_exact=True)
    pd.testing.assert_series_equal(found.variance, expected.variance, check_exact=True)


def rewrite(path, change):
    """Edit a saved file's document in place, with valid checksums."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    document = json.loads(members["stvol.json"])
    change(document)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in {**members, "stvol.json": json.dumps(document)}.items():
            archive.writestr(name, content)


MODELS = [
    *(kind() for kind in BUILT_IN.values()),
    sv.ARCH(4),
    sv.SignSwitching(2, 1, 3),
    sv.ThresholdCARR([0.8, 1.9], p=2),
    sv.ThresholdCARR(regimes=3),
    sv.TVGARCH(2, order=2, params=("beta", "omega")),
    sv.TVGARCH(transition=sv.Threshold(located=True)),
    sv.STCARR(2, q=2, delay=3, shift_intercept=True),
    sv.STCARR(transition=sv.Exponential()),
    sv.STGARCH(2, 0, transition=sv.Exponential(located=True), variable="vix"),
    sv.Model(sv.CARR(), dist=sv.Weibull(), variance_regressors="a[1]"),
    sv.Model(
        sv.LSTGARCH(),
        sv.ARMA(2, 1),
        sv.SkewT(),
        mean_regressors=["=1+1", "ø"],
        in_mean="variance",
        targeting=True,
    ),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_every_built_in_part_comes_back_with_exact_values(model, path):
    layout = layout_of(model)
    values = np.sort(np.random.default_rng(0).random(len(layout)))
    found = again(layout.build(values.tolist()), path)
    assert type(found) is type(model)
    assert jax.tree.structure(found) == jax.tree.structure(model)
    assert layout_of(found).vector(found).tolist() == values.tolist()


def test_a_fit_is_the_same_to_the_bit(fit, path):
    assert_same_fit(again(fit, path), fit)


def test_bounds_constraints_fixed_values_and_options_are_kept(y, path):
    y.iloc[500:] *= 8
    fit = sv.fit(sv.GARCH(), y, fixed={"mu": 0.0}, hold_back=7, starts=2)
    assert any("is active" in note for note in fit.notes)
    found = again(fit, path)
    assert_same_fit(found, fit)
    assert row_of(found).options == row_of(fit).options


def test_an_updated_fit_keeps_its_regressors_and_its_presample(y, path):
    x = pd.DataFrame({"vix": np.random.default_rng(1).random(len(y))}, y.index)
    model = sv.Model(sv.TVGARCH(params="omega"), sv.ARMA(1), variance_regressors="vix")
    model = model.with_params({"omega_shift[1]": 0.04, "variance[vix]": 0.1, "location[1]": 0.5})
    fit = sv.update(sv.evaluate(model, y[:800], x=x), 3 * y[800:], x=x)
    found = again(fit, path)
    pd.testing.assert_series_equal(found.variance, fit.variance, check_exact=True)
    assert not np.allclose(
        found.variance, sv.evaluate(model, pd.concat([y[:800], 3 * y[800:]]), x=x).variance
    )


def test_a_panel_keeps_its_order_names_and_failures(path):
    data = {("a", 1): garch_series(1), 7: garch_series(2) * 0, "=1+1": garch_series(3)[300:]}
    with pytest.warns(sv.DataWarning):
        fits = sv.fit_many(sv.GARCH(), data)
    found = again(fits, path)
    pd.testing.assert_frame_equal(found.summary(), fits.summary(), check_exact=True)
    assert found.failures == fits.failures
    assert list(found.failures) == [7]
    assert_same_fit(found["=1+1"], fits["=1+1"])


DAYS = pd.date_range("2024-03-01", periods=60, name="when")


@pytest.mark.parametrize(
    "index",
    [
        DAYS.as_unit("s"),
        DAYS.as_unit("ns") + pd.Timedelta(1, "ns"),
        DAYS.tz_localize("Europe/Oslo"),
        DAYS.tz_localize("UTC"),
        DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=5.5))),
        pd.period_range("2000-01", periods=60, freq="M"),
        DAYS - DAYS[0],
        pd.RangeIndex(5, 125, 2, name=0),
        pd.Index(np.arange(60) ** 2 + 2**60),
        pd.Index(np.arange(60) / 7),
        pd.Index([f"día {k}" for k in range(60)]),
        pd.Index(DAYS.date),
        pd.MultiIndex.from_arrays(
            [DAYS, np.arange(60) ** 2, list("ab") * 30], names=["d", None, "k"]
        ),
    ],
    ids=lambda index: str(index.dtype),
)
def test_indexes_are_kept_whole(index, path):
    series = pd.Series(garch_series(n=60).to_numpy(), index, name=pd.Timestamp("2020-01-02"))
    found = again(sv.evaluate(sv.GARCH(), series), path).resid
    pd.testing.assert_index_equal(found.index, index, exact=True)
    assert getattr(found.index, "freq", None) == getattr(index, "freq", None)
    assert found.name == series.name


def test_saved_and_pickled_fits_forecast_the_same_in_a_new_process(fit, path):
    sv.save(fit, path)
    path.with_suffix(".pickle").write_bytes(pickle.dumps(fit))
    script = f"""
import json, pathlib, pickle, stvol as sv
path = pathlib.Path({str(path)!r})
fits = sv.load(path), pickle.loads(path.with_suffix(".pickle").read_bytes())
print(json.dumps([[f.loglik, *f.params, *sv.forecast(f, 5).variance] for f in fits]))
"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    assert json.loads(printed) == [[fit.loglik, *fit.params, *sv.forecast(fit, 5).variance]] * 2


def test_a_users_part_needs_its_class_and_the_same_code(y, path):
    model = sv.Model(sv.STGARCH(transition=Arctan())).with_params({"gamma[1]": -0.1, "slope": 2})
    fit = sv.evaluate(model, y)
    pd.testing.assert_series_equal(again(fit, path, [Arctan]).variance, fit.variance)
    with pytest.raises(sv.ModelError, match=r"parts=\[Arctan\]"):
        sv.load(path)

    class Edited(Arctan):
        def __call__(self, s):
            return -jnp.arctan(self.slope * s) / jnp.pi

    with pytest.raises(sv.ModelError, match="code has changed"):
        sv.load(path, {"Arctan": Edited})


def test_a_users_constructor_may_take_anything(path):
    model = sv.Model(Damped(half_life=3)).with_params({"alpha[2]": 0.01})
    assert eqx.tree_equal(again(model, path, Damped), model)


def test_a_network_is_loaded_into_a_template(path):
    model = sv.STGARCH(transition=network(0))
    found = again(model, path, [network(1)])
    assert layout_of(found).vector(found).tolist() == layout_of(model).vector(model).tolist()
    for wrong in (Network, network(1, width=4), network(1, activation=jax.nn.relu)):
        with pytest.raises(sv.ModelError, match="pass an instance"):
            sv.load(path, [wrong])


def test_a_failed_save_leaves_the_old_file(fit, path, monkeypatch):
    sv.save(sv.GJR(), path)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(zipfile.ZipFile, "writestr", interrupt)
    with pytest.raises(KeyboardInterrupt):
        sv.save(fit, path)
    assert list(path.parent.iterdir()) == [path]
    assert isinstance(sv.load(path), sv.GJR)


def test_mistakes_are_named(fit, path):
    with pytest.raises(sv.ModelError, match="not DataFrame"):
        sv.save(fit.table(), path)
    with pytest.raises(sv.DataError, match="cannot save to"):
        sv.save(fit, path / "nowhere")
    with pytest.raises(sv.DataError, match="cannot read"):
        sv.load(path)
    path.write_bytes(pickle.dumps(sv.GARCH()))
    with pytest.raises(sv.DataError, match="not a result saved by stvol"):
        sv.load(path)
    sv.save(fit, path)
    with pytest.raises(sv.DataError, match="open it with load"):
        sv.read_prices(path)
    rewrite(path, lambda document: document.update(version=2, written_by="9.0"))
    with pytest.raises(sv.DataError, match=r"stvol 9\.0 in format 2.*upgrade"):
        sv.load(path)


def test_a_saved_file_is_known_by_its_content(file, tmp_path):
    assert is_saved(file((SAVED / "fit-1.stvol").read_bytes()[:200], "cut.csv"))
    assert not any(map(is_saved, [SAVED / "models-1.zip", tmp_path, tmp_path / "absent"]))


def test_parameters_are_read_by_name_not_by_place(fit, path):
    sv.save(fit, path)
    rewrite(path, lambda d: d["fit"].update(params=dict(reversed(d["fit"]["params"].items()))))
    pd.testing.assert_series_equal(sv.load(path).params, fit.params)


def test_damaged_bytes_give_our_error_or_the_same_fit(fit, path):
    sv.save(fit, path)
    whole, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for trial in range(300):
        data = bytearray(whole)
        # Half of the changes go to the archive's directory, at its end.
        at = rng.integers(len(data) - 300 if trial % 2 else 0, len(data))
        data[at] ^= int(rng.integers(1, 256))
        path.write_bytes(data[:at] if trial % 5 == 0 else data)
        try:
            found = sv.load(path)
        except sv.DataError:
            refused += 1
        else:
            assert found.params.equals(fit.params)
            assert np.array_equal(row_of(found).data.series.y, row_of(fit).data.series.y)
    assert refused > 150


def test_any_edit_of_the_document_gives_our_error_or_a_usable_result(path):
    odd = [None, True, -1, 0, 10**30, 1e308, "", "nan", "os.system", [], [[]], {}, {"float": 1}]
    rng = np.random.default_rng(0)

    def places(node):
        for key in list(node) if isinstance(node, dict) else range(len(node)):
            yield node, key
            if isinstance(node[key], dict | list):
                yield from places(node[key])

    def spoil(document):
        every = list(places(document))
        node, key = every[rng.integers(len(every))]
        if (choice := rng.integers(len(odd) + 1)) == len(odd):
            del node[key]
        else:
            node[key] = odd[choice]

    refused = 0
    for _ in range(400):
        path.write_bytes((SAVED / "panel-1.stvol").read_bytes())
        rewrite(path, spoil)
        try:
            found = sv.load(path)
        except sv.StvolError:
            refused += 1
        else:
            assert len(found.params) == len(found.status) >= len(found)
            assert all(len(row_of(fit).index) == fit.nobs for fit in found.values())
    assert 200 < refused < 400


def test_a_small_file_cannot_ask_for_much_memory(fit, path):
    def bomb():
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("stvol.json", " " * 30_000_000)

    def edit(change):
        return lambda: rewrite(path, change)

    def structure(part, **options):
        return edit(lambda d: d["model"].update(structure={"part": part, "options": options}))

    wide = {"part": "ThresholdCARR", "options": {"p": 30, "q": 30, "thresholds": [*range(1, 31)]}}
    huge = {"kind": "range", "start": 0, "stop": 10**9, "step": 1, "name": None}
    for spoil in (
        bomb,
        edit(lambda d: d["model"]["structure"]["options"]["volatility"]["options"].update(p=10**8)),
        structure("Exponential", located=10**8),
        structure("STGARCH", transition={"part": "Threshold", "options": {"located": 10**8}}),
        structure("ThresholdCARR", p=30, q=30, thresholds=[*range(1, 501)]),
        structure("Model", volatility=[wide] * 1000),
        edit(lambda d: d.update(indexes=[huge])),
        edit(lambda d: d.update(indexes=[{"kind": "levels", "levels": [huge]}])),
        edit(lambda d: d.update(indexes=d["indexes"] * 5000)),
    ):
        sv.save(fit, path)
        spoil()
        tracemalloc.start()
        try:
            with pytest.raises(sv.StvolError):
                sv.load(path)
            assert tracemalloc.get_traced_memory()[1] < 10_000_000
        finally:
            tracemalloc.stop()


def test_a_model_of_thousands_of_parameters_opens_whole_in_little_memory(path):
    model = sv.ThresholdCARR(range(1, 61), p=30, q=30)
    sv.save(model, path)
    rewrite(path, lambda d: d["model"]["params"].update({"beta[61,30]": 0.25}))
    layout._places.cache_clear()
    tracemalloc.start()
    try:
        found = sv.load(path)
        assert tracemalloc.get_traced_memory()[1] < 100 * path.stat().st_size
    finally:
        tracemalloc.stop()
    assert (found.alpha, found.beta) == (model.alpha, (*model.beta[:-1], 0.25))


class TestFormatOne:
    """The files in saved/ were written by release 0.1.0. Never write them again."""

    expected = json.loads((SAVED / "expected-1.json").read_text())

    def test_every_built_in_part(self, tmp_path):
        with zipfile.ZipFile(SAVED / "models-1.zip") as archive:
            archive.extractall(tmp_path)
        for number, (name, params) in enumerate(self.expected["models"]):
            model = sv.load(tmp_path / f"{number}.stvol")
            layout = layout_of(model)
            assert type(model).__name__ == name
            assert dict(zip(layout.names, layout.vector(model), strict=True)) == params

    def test_fit(self):
        fit, expected = sv.load(SAVED / "fit-1.stvol"), self.expected["fit"]
        assert fit.params.to_dict() == expected["params"]
        assert (fit.loglik, fit.nobs) == (expected["loglik"], expected["nobs"])
        assert str(fit.variance.index[-1]) == expected["last_day"]
        assert fit.variance.iloc[[0, -1]].tolist() == pytest.approx(expected["variance"], rel=1e-9)

    def test_panel(self):
        fits, expected = sv.load(SAVED / "panel-1.stvol"), self.expected["panel"]
        assert fits.loglik.dropna().to_dict() == expected["loglik"]
        assert list(fits.failures) == ["flat"]
        assert any("is active" in note for note in fits["break"].notes)
        errors = fits["calm"].std_errors().tolist()
        assert errors == pytest.approx(expected["std_errors"], rel=1e-6)
        ahead = sv.forecast(fits["calm"], 3).variance.tolist()
        assert ahead == pytest.approx(expected["forecast"], rel=1e-9)


def test_a_zone_that_could_not_be_loaded_is_not_saved(path):
    local = tz.tzfile(
        str(shutil.copy(tz.gettz("Europe/Oslo")._filename, path.parent / "localtime"))
    )
    series = garch_series(n=60).rename(datetime.datetime(2020, 1, 2, tzinfo=local))
    with pytest.raises(sv.DataError, match="no standard name"):
        sv.save(sv.evaluate(sv.GARCH(), series), path)


def test_a_path_may_start_at_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    sv.save(sv.GJR(), "~/model.stvol")
    assert sv.load("~/model.stvol") == sv.load(tmp_path / "model.stvol") == sv.GJR()


def test_a_part_in_a_tuple_that_the_first_release_took_for_a_constant_opens_as_fixed():
    fit = sv.load(Path(__file__).with_name("saved") / "tupled-1.stvol", parts=[Tupled])
    assert list(fit.table()["remark"]) == ["", "", "fixed", "fixed"]
    assert (fit.aic, fit.variance.iloc[-1]) == pytest.approx(
        (160.61442013291287, 0.9024875683044192)
    )
    assert list(fit.std_errors()[:2]) == pytest.approx([0.11446939558549034, 0.10564687603136208])
