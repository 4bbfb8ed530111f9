"""The options of estimation and of forecasting that the commands share."""

import dataclasses
from typing import Annotated, Any

import typer

from stvol._message import Message
from stvol.cli.naming import assignments
from stvol.errors import DataError


@dataclasses.dataclass(frozen=True)
class Estimating:
    """The options of `fit`."""

    starts: Annotated[
        int | None, typer.Option(help="How many starting points. By default, an adaptive search.")
    ] = None
    start: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="A starting value.")
    ] = None
    fixed: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="A value to hold fixed.")
    ] = None
    constraints: Annotated[str, typer.Option(help="stationary, positive or none.")] = "stationary"
    presample: Annotated[str, typer.Option(help="variance, average, backcast, or a number.")] = (
        "variance"
    )

    def arguments(self) -> dict[str, Any]:
        """The same as keyword arguments of `fit` and `fit_many`."""
        try:
            presample: str | float = float(self.presample)
        except ValueError:
            presample = self.presample
        return {
            "starts": self.starts,
            "start": assignments("--start", self.start) or None,
            "fixed": assignments("--fixed", self.fixed) or None,
            "constraints": self.constraints,
            "presample": presample,
        }


@dataclasses.dataclass(frozen=True)
class Simulating:
    """How the days ahead are simulated, where they must be."""

    method: Annotated[
        str,
        typer.Option(
            help="auto (exact where it can be), exact, simulation, bootstrap (from residuals), or "
            "gpd (that, with generalised Pareto tails)."
        ),
    ] = "auto"
    n_paths: Annotated[int, typer.Option(help="How many paths to simulate.")] = 10_000
    seed: Annotated[int, typer.Option(help="The same seed gives the same paths.")] = 0


def some_fitted(fits: Any) -> Any:
    """A panel's fits, unless there are none, which is an error."""
    from stvol.estimation.result import panel_of

    if not fits:
        name, reason = next(iter(panel_of(fits).failures.items()))
        raise DataError(Message(f"no series has a fit; {name}: ", reason))
    return fits
