"""Figs. 2 to 5, each drawn from its table."""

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
from pvbess_gym.common.files import atomic_path

FORMATS = ("png", "svg")
# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PINK = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
# The two fits often coincide, so the second is dashed and lets the first show through.
STYLES: dict[str, dict[str, Any]] = {
    PAST: {"label": "From past data alone", "color": BLUE, "linewidth": 1.8},
    IN_SAMPLE: {"label": "In-sample", "color": RED, "linewidth": 1.1, "linestyle": (0, (3, 2))},
}


def _panels(height: float, rows: int, columns: int, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(9, height), layout="constrained")
    panels = figure.subplots(rows, columns, **options)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="0.92")
        axes.set_axisbelow(True)
    return figure, panels


def _heading(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="left", fontsize="medium")


def _finish(figure: Figure, title: str, *more: Axes) -> Figure:
    """Add the title, and one legend for the first panel and `more`."""
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold")
    handles = [h for axes in (figure.axes[0], *more) for h in axes.get_legend_handles_labels()[0]]
    columns = len(handles) if len(handles) < 6 else 3
    figure.legend(handles=handles, loc="outside lower center", ncols=columns, frameon=False)
    return figure


def _draw_hours(power: Axes, stored: Axes, table: pd.DataFrame) -> None:
    hours = table[table["fitted_on"] == PAST]
    edges = np.arange(len(hours) + 1)
    power.stairs(hours["load_kwh"], edges, fill=True, color="0.82", label="Load")
    power.stairs(hours["pv_kwh"], edges, fill=True, color="#f5c842", alpha=0.5, label="PV")
    for fit, style in STYLES.items():
        hours = table[table["fitted_on"] == fit]
        bought: dict[str, Any] = style | {"label": f"Bought and stored, {fit}"}
        power.stairs(hours["bought_kwh"], edges, baseline=None, **bought)
        stored.plot(edges, [hours["stored_before_kwh"].iloc[0], *hours["stored_kwh"]], **style)
    power.set(ylabel="Power (kW)", xlim=(0, len(hours)), ylim=(-20, 1050))
    stored.set(ylabel="Stored (kWh)", xlim=(0, len(hours)), ylim=(-50, 1300))
    stored.set_yticks([0, 600, 1200])


def fig2(table: pd.DataFrame) -> Figure:
    figure, (power, stored, price) = _panels(5.6, 3, 1, sharex=True, height_ratios=(3, 1.4, 1.1))
    _draw_hours(power, stored, table)
    cents = 100 * table["buy_per_kwh"][table["fitted_on"] == PAST]
    price.stairs(cents, baseline=None, color="0.25", linewidth=1.5)
    price.set(xticks=range(0, 25, 3), xlabel="Hour of the day")
    price.set(ylabel="Price (¢/kWh)", ylim=(0, 18), yticks=[0, 5, 10, 15])
    figure.align_ylabels()
    return _finish(figure, "Fig. 2. The periodic MDP on 1 July")


def fig3(table: pd.DataFrame) -> Figure:
    figure, panels = _panels(7.2, 4, 1, height_ratios=(2, 1, 2, 1))
    weeks = zip("ab", panels.reshape(2, 2), table.groupby("start"), strict=True)
    for letter, (power, stored), (start, week) in weeks:
        _draw_hours(power, stored, week)
        days = pd.date_range(start, periods=7)
        _heading(power, f"({letter}) The first week of {days[0].month_name()}")
        for axes in (power, stored):
            axes.set_xticks(range(0, 169, 24), labels=[])
        labels = [f"{day.day_name()[:3]} {day.day}" for day in days]
        stored.set_xticks(range(12, 168, 24), labels, minor=True)
        stored.tick_params(which="minor", length=0, pad=5)
    figure.align_ylabels()
    return _finish(figure, "Fig. 3. The periodic MDP in winter and in summer")


def fig4(table: pd.DataFrame, self_consumption_percent: float) -> Figure:
    figure, panels = _panels(4.4, 1, 2, sharey=True)
    theirs = 100 * (published.BILLS["periodic-mdp"] / published.BILLS["oracle"] - 1)
    for letter, fit, axes in zip("ab", FITS, panels, strict=True):
        lines = table[table["fitted_on"] == fit].groupby("charge_levels")
        styles = zip((ORANGE, BLUE, GREEN, PINK), "so^D", strict=True)
        for (charge, line), (colour, marker) in zip(lines, styles, strict=False):
            points = line["load_and_pv_levels"], line["over_oracle_percent"]
            axes.plot(*points, color=colour, marker=marker, ms=5, label=f"$M_c$ = {charge}")
        axes.axhline(self_consumption_percent, color="0.3", ls="--", label="Self-consumption")
        axes.plot(6, theirs, "x", color="black", ms=8, label="The paper, $M_c$ = 10, its own data")
        axes.set(xticks=table["load_and_pv_levels"].unique())
        axes.set(xlabel="Levels of load and of PV, $M_l = M_p$")
        _heading(axes, f"({letter}) {STYLES[fit]['label']}")
    panels[0].set(ylabel="Yearly bill above the oracle's", ylim=(0, None))
    panels[0].yaxis.set_major_formatter(PercentFormatter(decimals=0))
    return _finish(figure, "Fig. 4. The numbers of levels")


def _draw_season(axes: Axes, table: pd.DataFrame, column: str) -> None:
    for fit, marker in zip(FITS, "ox", strict=True):
        bills = table[table["fitted_on"] == fit]
        axes.plot(bills["interval_hours"], bills[column] / 1000, marker=marker, **STYLES[fit])
    for agent, label in (("idle", "Idle battery"), ("oracle", "Oracle")):
        thousands = table[column][table["agent"] == agent].item() / 1000
        axes.axhline(thousands, color="0.4", linewidth=1, linestyle=":")
        axes.annotate(label, (3.2, thousands), (0, 3), textcoords="offset points", ha="right")
    axes.set(xlim=(0.75, 3.25), xticks=[1, 2, 3])


def fig5(table: pd.DataFrame) -> Figure:
    figure, (summer, winter, year) = _panels(4.0, 1, 3)
    winter.sharey(summer)
    _draw_season(summer, table, "summer_bill")
    _draw_season(winter, table, "winter_bill")
    summer.set_ylabel("Bill (thousands of $)")
    longer = table[table["interval_hours"] > 1]
    for side, fit, column, style in (
        (-1, PAST, "hourly_better_by_percent", {"color": BLUE}),
        (0, IN_SAMPLE, "hourly_better_by_percent", {"color": RED}),
        (1, PAST, "paper_hourly_better_by_percent", {"color": "0.6", "label": "The paper"}),
    ):
        rows = longer[longer["fitted_on"] == fit]
        bars = year.bar(rows["interval_hours"] + 0.3 * side, rows[column], 0.28, **style)
        year.bar_label(bars, fmt="%.2f", fontsize="small")
    year.set(xticks=longer["interval_hours"].unique())
    year.yaxis.set_major_formatter(PercentFormatter(decimals=0))
    headings = "(a) May to October", "(b) November to April", "(c) Saved by deciding hourly"
    for axes, heading in zip((summer, winter, year), headings, strict=True):
        _heading(axes, heading)
        axes.set_xlabel("Hours between decisions")
        axes.margins(y=0.08)
    return _finish(figure, "Fig. 5. The time between decisions", year)


def save(figure: Figure, stem: Path) -> None:
    """Write each format. The same figure gives the same bytes."""
    for suffix in FORMATS:
        metadata = {"Date": None} if suffix == "svg" else {}
        with atomic_path(f"{stem}.{suffix}") as draft, mpl.rc_context({"svg.hashsalt": "paper"}):
            figure.savefig(draft, dpi=150, metadata=metadata)
