"""The learning curve: what the policy saved on the validation months as training went on."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from pvbess_gym.common.files import atomic_path, write_atomically


class Point(NamedTuple):
    """`seconds` is CPU time, and the saving is over an idle battery, in currency."""

    steps: int
    seconds: float
    validation_saving: float


# Steps done, steps in all, and the curve so far.
Progress = Callable[[int, int, Sequence[Point]], object]


def best_point(curve: Sequence[Point]) -> Point:
    """The earliest of those that save most."""
    return max(curve, key=lambda point: point.validation_saving)


def write_table(curve: Sequence[Point], path: Path) -> None:
    rows = (f"{steps},{seconds:.1f},{saving:.4f}\n" for steps, seconds, saving in curve)
    write_atomically(path, ",".join(Point._fields) + "\n" + "".join(rows))


def write_figure(curve: Sequence[Point], title: str, path: Path) -> None:
    from matplotlib.figure import Figure  # slow to import
    from matplotlib.ticker import EngFormatter

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes, best = figure.subplots(), best_point(curve)
    steps, _, savings = zip(*curve, strict=True)
    axes.plot(steps, savings, marker=".", label="policy")
    axes.axhline(savings[0], color="grey", linestyle="--", label="untrained")
    axes.plot(best.steps, best.validation_saving, "*", markersize=13, label="kept")
    axes.set_title(title, parse_math=False)
    axes.set(xlabel="environment steps", ylabel="saving on the validation months")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.grid(alpha=0.3)
    axes.legend()
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=120)
