"""Errors and warnings carry what the command line needs, so it reads none of their words."""

import pickle

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from stvol._message import Message, message_of
from stvol.cli import wording
from stvol.cli.wording import with_options
from tests.support import garch_series, run_cli


def error_of(function, *arguments, **options):
    with pytest.raises(sv.StvolError) as caught:
        function(*arguments, **options)
    return caught.value


def test_an_error_keeps_both_wordings_through_pickle(y):
    error = error_of(sv.fit, sv.Model(sv.GARCH(), variance_regressors="vix"), y)
    for own in (error, pickle.loads(pickle.dumps(error))):
        assert (type(own), type(str(own))) == (sv.DataError, str)
        assert str(own) == "the model reads the column(s) 'vix': pass them as x="
        assert with_options(own).endswith("'vix': give them in a file, with --x")


def test_an_argument_is_an_option_only_where_it_opens_the_message(y):
    error = pickle.loads(pickle.dumps(error_of(sv.backtest, sv.GARCH(), y, window=0)))
    assert with_options(error) == f"--{error}"
    assert with_options(Message("a test failed: ", error)) == f"a test failed: {error}"
    assert with_options(error_of(sv.fit, sv.GARCH(), y, hold_back=-1)).startswith("hold_back must")


def test_a_users_own_words_are_left_alone(y):
    with pytest.warns(sv.DataWarning) as caught:
        sv.fit_many(sv.CARR(), {"pass them as x=": y})
    said = with_options(pickle.loads(pickle.dumps(caught[0].message)))
    assert "the first is 'pass them as x=': " in said
    assert "CARR takes log ranges; for returns" in said


def test_a_reason_is_told_once_and_a_like_one_is_not_lost(capsys):
    with pytest.warns(sv.DataWarning) as caught:
        sv.fit_many(sv.GARCH(), {"A": sv.DataError("it is bad")})
    assert message_of(caught[0].message).first == "'A': it is bad"
    wording.forget_faults()
    for warning in (caught[0].message, caught[0].message, sv.DataWarning("'A': it is bad luck")):
        wording.show_warning(warning)
    wording.forget_faults()
    assert capsys.readouterr().err.splitlines() == [
        "warning: 1 series could not be fitted; the first is 'A': it is bad",
        "warning: 'A': it is bad luck",
    ]


def test_advice_is_in_options_even_from_a_saved_failure(capsys, tmp_path):
    y, saved = garch_series(), tmp_path / "fits.stvol"
    prices = pd.DataFrame({"spread": np.sin(np.arange(len(y)) / 40), "A": np.exp(y.cumsum() / 100)})
    prices.to_csv(tmp_path / "prices.csv", index_label="Date")
    assert run_cli(capsys, "fit", tmp_path / "prices.csv", "--save", saved)[0] == 0
    assert sv.load(saved).failures["spread"].endswith("with .diff() (--holds levels)")
    code, _, err = run_cli(capsys, "forecast", saved, "--column", "spread")
    assert (code, err.strip().endswith("differences, with --holds levels")) == (2, True)
