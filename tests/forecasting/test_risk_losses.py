import numpy as np
import pytest
from scipy import stats

import stvol as sv
from stvol.forecasting.coverage import basel_zone
from tests.support import garch_series, run_cli


def test_the_true_figures_have_the_least_expected_losses():
    returns = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    var = -stats.norm.ppf(0.025)
    shortfall = stats.norm.pdf(var) / 0.025

    def means(a, b):
        tick = sv.forecasting.tick_loss(returns, a * var, 0.975)
        joint = sv.forecasting.fissler_ziegel(returns, a * var, b * shortfall, 0.025)
        return np.array([tick.mean(), joint.mean()])

    best = means(1, 1)
    assert best == pytest.approx([stats.norm.pdf(var), np.log(shortfall)], rel=1e-3)
    assert all((means(a, 1) > best).all() for a in (0.95, 1.05))
    assert all(means(1, b)[1] > best[1] for b in (0.95, 1.05))


def test_figures_that_are_no_losses_are_refused(y):
    with pytest.raises(sv.DataError, match="give it as a loss"):
        sv.forecasting.tick_loss(y, -2.0, 0.01)
    with pytest.raises(sv.DataError, match="at least the value-at-risk"):
        sv.forecasting.fissler_ziegel(y, 2.0, 1.5, 0.01)


def test_the_zones_are_those_of_basels_table_for_250_days():
    zones = [basel_zone(breaches, 250, 0.01) for breaches in range(12)]
    assert zones == [0] * 5 + [1] * 5 + [2] * 2


@pytest.mark.parametrize("method", ["auto", "gpd"])
def test_a_backtest_ranks_risk_figures(method):
    y = garch_series(n=800, nu=5)
    result = sv.backtest(sv.GARCH(), y, window=500, refit_every=150, method=method)
    var, shortfall = result.value_at_risk(0.05), result.expected_shortfall(0.05)
    summary, margin = result.summary(0.05).loc["GARCH"], result.actual + var
    assert summary["tick"] == pytest.approx(
        np.where(margin < 0, -0.95 * margin, 0.05 * margin).mean()
    )
    joint = sv.forecasting.fissler_ziegel(result.actual, var, shortfall, 0.05)
    assert summary["fissler_ziegel"] == pytest.approx(joint.mean())
    assert summary["basel_zone"] == basel_zone(int((margin < 0).sum()), 300, 0.05)
    losses = result.losses("tick", risk_level=0.05)
    own = sv.forecasting.diebold_mariano(losses["GARCH"], losses["EWMA"]).statistic
    assert result.diebold_mariano(loss="tick", risk_level=0.05).statistic == pytest.approx(own)
    ranked = result.model_confidence_set(loss="fissler_ziegel", risk_level=0.05)
    assert ranked.loc["GARCH", "loss"] == pytest.approx(joint.mean())
    first = sv.forecast(sv.fit(sv.GARCH(), y[:500]), method=method).value_at_risk(0.05)[1]
    assert var.iloc[0] == pytest.approx(first, rel=1e-5)


def test_a_range_model_has_no_risk_to_rank(y):
    ranges = y.abs() + y.abs().shift(fill_value=1.0)
    options = {"window": 800, "refit_every": 200}
    mixed = sv.backtest([sv.GARCH(), sv.CARR()], y, ranges=ranges, **options)
    assert list(mixed.losses("tick")) == ["GARCH", "EWMA"]
    with pytest.raises(sv.DataError, match="CARR has no value-at-risk"):
        mixed.diebold_mariano("CARR", loss="tick")
    with pytest.raises(sv.ModelError, match="CARR is a model of the range"):
        sv.backtest(sv.CARR(), ranges, **options).losses("tick")


def test_the_command_shows_the_zone(capsys):
    options = ("--example", "simulated", "--refit-every", 500, "--method", "gpd")
    code, out, _ = run_cli(capsys, "backtest", *options)
    assert (code, "Basel" in out, "green" in out) == (0, True, True)
