"""Figs. 2 to 5, each drawn from its table: past data on the left, in-sample on the right."""

from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from pvbess_bench.paper import published
from pvbess_bench.paper.trials import FITS, IN_SAMPLE, PAST
from pvbess_gym.files import atomic_path

FORMATS = ("png", "svg")
# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PINK = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
TITLES = {PAST: "From past data alone", IN_SAMPLE: "In-sample"}


def _panels(height: float, rows: int = 1, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(9, height), layout="constrained")
    panels = figure.subplots(rows, len(FITS), sharey="row", squeeze=False, **options)
    for axes in panels.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="0.9")
        axes.set_axisbelow(True)
    for axes, fit in zip(panels[0], FITS, strict=True):
        axes.set_title(TITLES[fit], loc="left")
    return figure, panels


def _finish(figure: Figure, title: str) -> Figure:
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold")
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), 4)).set(
        frame_on=False
    )
    return figure


def _draw_hours(axes: Axes, hours: pd.DataFrame, width: float) -> None:
    edges = np.arange(len(hours) + 1)
    for name, label, colour in (
        ("load_kwh", "Load", "0.25"),
        ("pv_kwh", "PV", ORANGE),
        ("bought_kwh", "Bought from the grid", BLUE),
    ):
        axes.stairs(hours[name], edges, baseline=None, label=label, color=colour, linewidth=width)
    stored = hours["stored_kwh"]  # at each hour's end
    axes.fill_between(edges[1:], stored, color=GREEN, alpha=0.22, linewidth=0, label="Stored")
    axes.set(xlim=(0, len(hours)), ylim=(0, 1300))


def fig2(table: pd.DataFrame) -> Figure:
    figure, (energy, price) = _panels(4.6, 2, sharex=True, height_ratios=(4, 1))
    for fit, above, below in zip(FITS, energy, price, strict=True):
        hours = table[table["fitted_on"] == fit]
        _draw_hours(above, hours, 1.8)
        below.stairs(hours["buy_per_kwh"], baseline=None, color=RED, linewidth=1.8)
        below.set(xticks=range(0, 25, 3), xlabel="Hour of the day", ylim=(0, 0.18))
    energy[0].set_ylabel("kWh")
    price[0].set_ylabel("$ per kWh")
    return _finish(figure, "Fig. 2. periodic-mdp on 1 July")


def fig3(table: pd.DataFrame) -> Figure:
    starts = table["start"].unique()
    figure, panels = _panels(5.6, len(starts))
    for start, row in zip(starts, panels, strict=True):
        for fit, axes in zip(FITS, row, strict=True):
            hours = table[(table["fitted_on"] == fit) & (table["start"] == start)]
            _draw_hours(axes, hours, 1.0)
            days = [f"{time.day} {time.month_name()[:3]}" for time in hours["time"][::24]]
            axes.set_xticks(range(0, len(hours), 24), days, ha="left")
        row[0].set_ylabel("kWh")
    return _finish(figure, "Fig. 3. periodic-mdp in the first weeks of January and June")


def fig4(table: pd.DataFrame, self_consumption_percent: float) -> Figure:
    figure, (panels,) = _panels(4.2)
    theirs = 100 * (published.BILLS["periodic-mdp"] / published.BILLS["oracle"] - 1)
    for fit, axes in zip(FITS, panels, strict=True):
        lines = table[table["fitted_on"] == fit].groupby("charge_levels")
        styles = zip((ORANGE, BLUE, GREEN, PINK), "so^D", strict=True)
        for (charge, line), (colour, marker) in zip(lines, styles, strict=False):
            points = line["load_and_pv_levels"], line["over_oracle_percent"]
            axes.plot(*points, color=colour, marker=marker, label=f"{charge} charge levels")
        axes.axhline(self_consumption_percent, color="0.3", ls="--", label="self-consumption")
        axes.plot(6, theirs, "x", color="black", ms=8, label="The paper's (10, 6, 6), on its data")
        axes.set(xticks=table["load_and_pv_levels"].unique(), xlabel="Levels of load and of PV")
    panels[0].set(ylabel="Yearly bill above the oracle's", ylim=(0, None))
    panels[0].yaxis.set_major_formatter(PercentFormatter(decimals=0))
    return _finish(figure, "Fig. 4. The numbers of levels")


def fig5(table: pd.DataFrame) -> Figure:
    figure, (panels,) = _panels(3.8)
    for fit, axes in zip(FITS, panels, strict=True):
        bills = table[table["fitted_on"] == fit]
        for side, name, label, colour in (
            (-0.2, "summer_bill", "Summer (May to October)", ORANGE),
            (0.2, "winter_bill", "Winter", BLUE),
        ):
            places, thousands = bills["interval_hours"] + side, bills[name] / 1000
            axes.bar_label(axes.bar(places, thousands, 0.38, color=colour, label=label), fmt="%.1f")
        axes.set(xticks=bills["interval_hours"], xlabel="Hours between decisions")
        axes.margins(y=0.1)
    panels[0].set_ylabel("Bill, in thousands of $")
    return _finish(figure, "Fig. 5. The time between decisions")


def save(figure: Figure, stem: Path) -> None:
    """Write each format. The same figure gives the same bytes."""
    for suffix in FORMATS:
        metadata = {"Date": None} if suffix == "svg" else {}
        with atomic_path(f"{stem}.{suffix}") as draft, mpl.rc_context({"svg.hashsalt": "paper"}):
            figure.savefig(draft, dpi=110, metadata=metadata)
