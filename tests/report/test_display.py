import numpy as np
import pandas as pd
import pytest

import stvol as sv
from tests.report.pages import parse, rows, text

NAME = "<b>A&B</b> $x$"


def test_a_fit_shows_its_estimates_and_notes(y):
    fit = sv.fit(sv.GARCH(), y.rename(NAME).mask(y.index == y.index[5]), fixed={"mu": 0.0})
    shown = parse(fit._repr_html_())
    assert text(shown.find("p/strong")) == f"GARCH on {NAME}"
    assert "mathjax_ignore" in shown.get("class")
    _, mu, *others = rows(shown.find("table"))
    assert mu == ["mu", "0", "", "", "", "fixed"]
    figures = np.array([row[1:3] for row in others], dtype=float).T
    np.testing.assert_allclose(figures, [fit.params[1:], fit.std_errors()[1:]], rtol=1e-3)
    assert [text(item) for item in shown.iter("li")] == fit.notes != []


def test_a_panel_shows_its_first_rows_and_its_failures(y):
    data = pd.DataFrame({NAME: 0 * y} | dict.fromkeys(range(24), y))
    with pytest.warns(sv.DataWarning):
        fits = sv.fit_many(sv.GARCH(), data)
    shown = parse(fits._repr_html_())
    assert "24 converged, 1 not fitted" in text(shown)
    head, failed, *others = rows(shown.find("table"))
    assert (failed[0], len(others)) == (NAME, 19)
    assert "constant" in failed[-1]
    assert float(others[0][head.index("loglik")]) == pytest.approx(fits.loglik[0], abs=0.005)


def test_a_tiny_pvalue_is_a_bound_and_not_zero(y):
    fit = sv.fit(sv.GARCH(), y)
    assert "<0.0001" in str(fit.summary())
    assert "&lt;0.0001" in fit._repr_html_()
