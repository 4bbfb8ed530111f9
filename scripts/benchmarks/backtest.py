"""Daily refits on a rolling window, against a loop in `arch`."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Line, cores, race

_SPEEDUP, _SLACK = 30, 0.01


def rolling(refits: int = 1000, window: int = 1000) -> Iterator[Line]:
    """GJR on the end of the sp500 example. Both use the pre-sample rule of `arch`."""
    from arch import arch_model

    import stvol as sv

    returns = sv.log_returns(sv.example("sp500")["close"]).dropna().iloc[-(window + refits) :]
    y = returns.to_numpy()

    def ours() -> tuple[np.ndarray, np.ndarray]:
        result = sv.backtest(sv.GJR(), returns, window=window, presample="backcast", workers=1)
        return result.refits["loglik"].to_numpy(), result.variance.to_numpy()

    def theirs() -> tuple[np.ndarray, np.ndarray]:
        loglik, variance = np.empty((2, refits))
        for k in range(refits):
            fit = arch_model(y[k : k + window], p=1, o=1, q=1).fit(disp="off")
            loglik[k], variance[k] = fit.loglikelihood, fit.forecast().variance.iloc[-1, 0]
        return loglik, variance

    with cores(1):
        timed = race({"stvol": ours, "arch": theirs}, rounds=2)
    stvol, arch = timed["stvol"], timed["arch"]
    case = f"{refits:,} daily refits of GJR on {window:,} days"
    yield Line(
        f"{case}, one core",
        f"{stvol.best:.2f} s ({stvol.first:.1f} s with compiling), arch {arch.best:.1f} s: "
        f"{arch.best / stvol.best:.0f} times as fast",
        f"{_SPEEDUP} times as fast",
        arch.best >= _SPEEDUP * stvol.best,
    )
    gain = stvol.result[0] - arch.result[0]
    apart = np.median(np.abs(stvol.result[1] / arch.result[1] - 1))
    yield Line(
        f"{case}, likelihoods",
        f"{(gain < -_SLACK).sum()} below arch's and {(gain > _SLACK).sum()} above (worst "
        f"{gain.min():+.1e}); forecasts differ by a median share of {apart:.0e}",
        f"none more than {_SLACK} below",
        bool((gain >= -_SLACK).all()),
    )


CASES = {"backtest": rolling}
