"""Draw the front page's picture, docs/pictures/overview.png, from simulated returns."""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import stvol as sv

TARGET = Path(__file__).parents[1] / "docs" / "pictures" / "overview.png"


def save_small(figure: Figure, target: Path) -> None:
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=140)
    # A palette makes the file about a third of the size.
    Image.open(drawn).convert("RGB").quantize(96).save(target, optimize=True)
    print(f"Wrote {target}: {target.stat().st_size / 1000:.0f} kB")


def main() -> None:
    values = {"omega": 0.03, "alpha[1]": 0.12, "gamma[1]": -0.2, "beta[1]": 0.86, "slope": 1.2}
    y = sv.simulate(sv.Model(sv.LSTGARCH()).with_params(values), 2500, seed=3).data[0]
    smooth, garch = sv.fit(sv.LSTGARCH(), y), sv.fit(sv.GARCH(), y)

    figure = Figure(figsize=(10, 5.6), layout="constrained")
    axes = figure.subplot_mosaic([["returns"] * 3, ["news", "transition", "fan"]])
    sv.plot.volatility(smooth, ax=axes["returns"])
    sv.plot.news_impact(smooth, garch, ax=axes["news"])
    sv.plot.transition(smooth, ax=axes["transition"])
    sv.plot.forecast(sv.forecast(smooth, 30, n_paths=100_000), "volatility", ax=axes["fan"])
    axes["fan"].legend(ncols=2, loc="upper left", fontsize="small")
    axes["fan"].set(xlabel="days ahead", ylim=(0.5, 3.1))
    axes["returns"].set_xlabel("")
    axes["transition"].get_legend().remove()
    titles = {
        "returns": "Simulated returns, within two fitted volatilities",
        "news": "Falls weigh more than rises",
        "transition": "The transition, over the shocks",
        "fan": "Where volatility may go",
    }
    for name, ax in axes.items():
        ax.set_title("")
        ax.set_title(titles[name], loc="left", size=11, weight="bold")
        ax.spines[["top", "right"]].set_visible(False)

    save_small(figure, TARGET)


if __name__ == "__main__":
    main()
