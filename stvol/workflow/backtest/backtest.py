"""`backtest`: forecasts as they would have been made on each day, from what was known then."""

import threading
from collections.abc import Callable, Hashable, Mapping
from typing import Any

from stvol._checks import fraction, one_of, whole_number
from stvol._message import Message
from stvol._warning import warn_caller
from stvol.data import frames
from stvol.data import series as reading
from stvol.data.series import Series, attempt
from stvol.errors import DataWarning, ModelError, StvolError, StvolWarning
from stvol.estimation.options import Options
from stvol.estimation.preparation import suspicion
from stvol.estimation.verbs import Values, panel_with_columns
from stvol.forecasting.origin import Request
from stvol.models.model import Model
from stvol.models.parameters import named_values
from stvol.runtime.parallel import spread, worker_count
from stvol.workflow.backtest.inputs import Panel, named_models, ranges_of, usable_series
from stvol.workflow.backtest.judging import BASELINE, Contest
from stvol.workflow.backtest.result import Run
from stvol.workflow.backtest.tracks import Baseline, Modelled, Track
from stvol.workflow.backtest.verdicts import Backtest
from stvol.workflow.backtest.windows import Design, Windows, estimate
from stvol.workflow.progress import Progress, Report, reporting

_MAX_FORECASTS = 20_000_000


def backtest(
    model: Any,
    data: Any,
    *,
    window: int,
    refit_every: int = 1,
    expanding: bool = False,
    horizon: int = 1,
    cumulative: bool = False,
    method: str = "auto",
    seed: int = 0,
    n_paths: int = 10_000,
    x: Any = None,
    x_known_ahead: bool = False,
    ranges: Any = None,
    decay: float = 0.94,
    warm_start: bool = True,
    starts: int | None = None,
    start: Values | None = None,
    fixed: Values | None = None,
    constraints: str = "stationary",
    presample: str | float = "variance",
    workers: int | None = None,
    progress: Progress = None,
) -> Backtest:
    """Forecast every day after the first window from the data before it.

    A window whose fit fails is reported, and the last good fit runs on through it. `method`,
    `seed` and `n_paths` are as for `forecast`; `starts` to `presample` as for `fit`.

    Args:
        model: a model, a list of models, or a mapping of name to model.
        data: one series, or a panel as for `fit_many`.
        window: how many observations each fit has; with `expanding`, the first fit.
        refit_every: how many observations pass between fits. The filter runs on in between.
        expanding: keep every earlier observation.
        horizon: how many steps before its day each forecast is made.
        cumulative: forecast the sum of those steps, not the last one alone.
        x: the columns that the models name. A row must be known before that row's return is.
        x_known_ahead: they are known `horizon` days ahead, as a calendar is. Otherwise they are
            held at their values for the first step.
        ranges: log ranges shaped like `data`, for range models to run beside models of returns,
            and for `proxy="range"`.
        decay: of the baseline, an exponentially weighted average of squared returns.
        warm_start: start from an earlier window's estimates where that is safe. With `False`,
            every window gets the whole search of `fit`.
        workers: how many threads to use. By default one for each core.
        progress: True or False for a bar, which by default is drawn on a terminal; or a function
            of (done, total), which count windows.
    """
    for argument, flag in (
        ("expanding", expanding),
        ("cumulative", cumulative),
        ("x_known_ahead", x_known_ahead),
        ("warm_start", warm_start),
    ):
        one_of(argument, flag, (False, True))
    design = Design(
        window=whole_number("window", window, 1),
        refit_every=whole_number("refit_every", refit_every, 1),
        expanding=expanding,
        request=Request(horizon, method, n_paths, seed),
        cumulative=cumulative,
        options=Options(starts, constraints, presample),
        start={} if start is None else named_values("start", start),
        fixed={} if fixed is None else named_values("fixed", fixed),
        warm_start=warm_start,
        x_known_ahead=x_known_ahead,
        decay=fraction("decay", decay),
    )
    worker_count(workers)
    models, is_panel = named_models(model), frames.is_panel(data)
    series = reading.panel(data) if is_panel else {(one := reading.one_series(data)).name: one}
    of_ranges = ranges is None and all(one.is_range for one in models.values())
    spans = series if of_ranges else ranges_of(ranges, series, is_panel)
    if not any(one.columns for one in models.values()):
        panel_with_columns(series, next(iter(models.values())), x)  # It refuses a needless x.
    inputs = {
        name: usable_series(one, series, spans if one.is_range else series, design, x)
        for name, one in models.items()
    }
    with reporting(progress, "windows") as report:
        found = _tracks(models, inputs, design, workers, report)
    contests = {}
    for name, own in series.items():
        tracks: dict[Hashable, Track] = {
            m: t for m in models if isinstance(t := found[name, m], Modelled)
        }
        if tracks and isinstance(own, Series):
            tracks[BASELINE] = Baseline(own, design, of_ranges)
            contests[name] = Contest(tracks, None if spans is None else spans[name])
    refusals = {key: why for key, why in found.items() if isinstance(why, StvolError)}
    if not contests:
        raise next(iter(refusals.values()))
    has_rivals = isinstance(model, Mapping | list | tuple)
    run = Run(contests, refusals, design, list(series), list(models), is_panel, has_rivals)
    _warn(run)
    return Backtest(run)


def _tracks(
    models: Mapping[Hashable, Model],
    inputs: Mapping[Hashable, Panel],
    design: Design,
    workers: int | None,
    report: Report,
) -> dict[tuple[Hashable, Hashable], Modelled | StvolError]:
    usable = {
        label: {name: one for name, one in series.items() if isinstance(one, Series)}
        for label, series in inputs.items()
    }
    origins = [design.origins(one) for series in usable.values() for one in series.values()]
    if (count := sum(map(len, origins))) > _MAX_FORECASTS:
        raise ModelError(
            f"that is {count:,} forecasts, and the memory's limit is {_MAX_FORECASTS:,}: backtest "
            "fewer series, models or days at a time"
        )
    advance = _counter(sum(len(days[:: design.refit_every]) for days in origins), report)
    found: dict[tuple[Hashable, Hashable], Any] = {}
    for label, model in models.items():
        windows = estimate(model, list(usable[label].values()), design, workers, advance)
        tracks = spread(lambda one: attempt(_track, one), windows, workers)
        own = {**inputs[label], **dict(zip(usable[label], tracks, strict=True))}
        found |= {(name, label): one for name, one in own.items()}
    return found


def _track(windows: Windows) -> Modelled:
    if not windows.good.any():
        raise ModelError(Message("no window could be fitted; the first was ", windows.status[0]))
    return Modelled(windows)


def _counter(total: int, report: Report) -> Callable[[int], None]:
    lock, done = threading.Lock(), 0

    def advance(count: int) -> None:
        nonlocal done
        with lock:
            done += count
            if count:
                report(done, total)

    return advance


def _warn(run: Run) -> None:
    found = [(key[0], suspicion(one.series, one.windows.model)) for key, one in run.modelled()]
    found += [(series, contest.doubt_of_ranges()) for series, contest in run.contests.items()]
    first: dict[Hashable, str] = {}
    for name, doubt in found:
        if doubt:
            first.setdefault(name, f"{name!r}: {doubt}" if run.is_panel else doubt)
    doubts = list(first.values())
    for messages, category in ((doubts, DataWarning), (run.notes(), StvolWarning)):
        if messages:
            more = f" (and {len(messages) - 1} more like it)" if len(messages) > 1 else ""
            warn_caller(Message(messages[0], more), category)
