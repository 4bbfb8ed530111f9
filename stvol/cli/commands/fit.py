"""`stvol fit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import stvol
from stvol._checks import one_of
from stvol.cli import pools
from stvol.cli.cluster import Scheduler, connect
from stvol.cli.estimating import Estimating, some_fitted
from stvol.cli.inputs import Source
from stvol.cli.naming import DEFAULT_MODEL, ModelNames, ModelParts, named
from stvol.cli.output import Json, check_target, say, show, show_json, show_table
from stvol.cli.regimes import RegimesFile, check_regimes, write_regimes
from stvol.errors import ModelError

_FORMATS = dict.fromkeys(("loglik", "partial_loglik", "joint_loglik", "aic", "bic"), ".2f")
_FORMATS |= {"persistence": ".4f"}
_FIELDS = ("params", "loglik", "aic", "bic", "nobs", "persistence", "converged", "status", "notes")


def command(
    source: Source,
    parts: ModelParts,
    estimating: Estimating,
    model: ModelNames = None,
    errors: Annotated[
        str, typer.Option(help="Standard errors: robust, hessian, opg or information.")
    ] = "robust",
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the result, for stvol forecast.")
    ] = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    regimes: RegimesFile = None,
) -> None:
    """Estimate a model on each series, or rank several models.

    For the recommended forecast, fit --model auto and --save it for stvol forecast.

    Try: stvol fit --example sp500 --model GJR --dist t
    """
    from stvol.estimation.covariance import KINDS

    one_of("--errors", errors, KINDS)
    models = [parts.completed(named(name)) for name in dict.fromkeys(model or [DEFAULT_MODEL])]
    if pool := next(filter(pools.is_pool, models), None):
        _check_for_pool(pool, len(models), errors, scheduler)
    if isinstance(pool, stvol.Auto):
        unused = pools.changed(parts, estimating) + ["--errors"] * (errors != "robust")
        pools.check_for_auto(unused, source)
    if len(models) > 1 and (save or scheduler or estimating.start or estimating.fixed):
        raise ModelError("--save, --scheduler, --start and --fixed take one --model")
    check_target(save, *source.paths)
    data = source.load_for(models[0])
    count = data.table.shape[1]
    if regimes is not None:
        check_target(regimes, *source.paths)
        check_regimes(regimes, models, count)
    arguments = estimating.arguments() | {"x": source.regressors()}
    if len(models) > 1:
        given = {name: value for name, value in arguments.items() if value is not None}
        ranking = stvol.compare(models, data.panel, **given).table
        return show_json({"ranking": ranking}) if as_json else show_table(ranking, _FORMATS)

    result: Any
    fits: Any
    if count == 1:
        result = stvol.fit(models[0], data.table, **arguments)
        fits, failures = {result.name: result}, {}
    else:
        with connect(scheduler) as client:
            result = stvol.fit_many(models[0], data.panel, executor=client, **arguments)
        fits, failures = some_fitted(result), result.failures
    if save is not None:
        stvol.save(result, save)
        say(f"Saved to {save}")
    if regimes is not None:
        write_regimes(fits, regimes)
    if pool:
        _report_pool(pools.pool_behind(result), errors, source, as_json)
    elif as_json:
        described = [_described(fit, errors) for fit in fits.values()]
        show_json({"model": models[0].name, "fits": described, "failures": failures})
    elif count == 1:
        show(result.summary(errors))
    else:
        show(f"{models[0].name} on {count} series")
        show_table(result.summary().rename_axis("series"), _FORMATS)
        say("Choose one series with --column, or use --json, for standard errors and caveats.")


def _check_for_pool(model: Any, n_models: int, errors: str, scheduler: str | None) -> None:
    if n_models > 1:
        raise ModelError(
            f"several models are ranked by each series' BIC, and {model.name} does not maximise "
            "the likelihood of each: compare their forecasts with stvol backtest"
        )
    if scheduler is not None:
        raise ModelError(f"{model.name} is one estimation, which --scheduler cannot share out")
    if isinstance(model, stvol.Pooled):
        one_of("--errors of a pool", errors, ("robust", "information"))


def _report_pool(fits: Any, errors: str, source: Source, as_json: bool) -> None:
    if not as_json:
        pools.show_fits(fits, errors)
        return pools.show_columns_read(source)
    document = {"model": fits.model.name, **pools.facts_of(fits)}
    if isinstance(fits.model, stvol.Auto):
        rows = fits.summary().assign(converged=fits.converged).to_dict("index")
        described = [{"series": n, **rows[n], "notes": pools.remarks_on(fits, n)} for n in fits]
    else:
        levels, document["shared"] = fits.levels, fits.table(errors)
        described = [_described(fit, errors) | {"level": levels[n]} for n, fit in fits.items()]
    show_json(document | {"fits": described, "failures": fits.failures})


def _described(fit: Any, errors: str) -> dict[str, Any]:
    from stvol.models.measured import measure_name

    fields = (*_FIELDS, "partial_loglik") if measure_name(fit.model) else _FIELDS
    described = {field: getattr(fit, field) for field in fields}
    return {"series": fit.name, **described, "std_errors": fit.std_errors(errors)}
