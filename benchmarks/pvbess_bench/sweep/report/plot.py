"""One figure of a sweep: heat maps over two axes, lines over one, and else a dot for each agent."""

import math
import textwrap
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import Normalize, TwoSlopeNorm
from matplotlib.figure import Figure

from pvbess_bench.output.text import printable
from pvbess_bench.sweep.cases import Study
from pvbess_bench.sweep.report.table import axis_columns, figure_columns
from pvbess_gym.common.errors import InputError, unknown
from pvbess_gym.common.files import atomic_path

MAX_PANELS = 24
_MAX_LABELS = 14  # along one side, past which cells are too small for their numbers
_STYLE: Any = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}


class Layout(NamedTuple):
    """Columns of the results: the one shown, those along the sides, and the others that vary."""

    value: str
    x: str | None
    y: str | None
    others: list[str]


def check_plot(study: Study) -> None:
    plot, sides = study.file.plot, ["task", "agent", *axis_columns(study)]
    if plot.value not in (None, *figure_columns(study)):
        raise unknown("plot.value", plot.value, figure_columns(study))
    for key, column in (("plot.x", plot.x), ("plot.y", plot.y)):
        if column not in (None, *sides):
            raise unknown(key, column, sides)
    if plot.y and plot.x in (None, plot.y):
        raise InputError("plot.y needs another column as plot.x.")


def choose_layout(study: Study, results: pd.DataFrame) -> Layout:
    plot = study.file.plot
    varied = [name for name in axis_columns(study) if results[name].nunique() > 1]
    x, y = (plot.x, plot.y) if plot.x else (*varied, None, None)[:2]
    others = [name for name in ("task", "agent") if results[name].nunique() > 1] + varied
    value = plot.value or ("battery_npv" if study.file.lifetime else "score")
    return Layout(value, x, y, [name for name in others if name not in (x, y)])


def write_plot(path: Path, study: Study, results: pd.DataFrame) -> None:
    layout = choose_layout(study, results)
    by = [name for name in layout.others if layout.y or name != "agent"]
    panels = list(results.groupby(by, sort=False, dropna=False)) if by else [((), results)]
    shown = panels[:MAX_PANELS]
    columns = len(shown) if len(shown) <= 3 else min(math.ceil(math.sqrt(len(shown))), 4)
    rows = math.ceil(len(shown) / columns)
    with mpl.rc_context(_STYLE):
        figure = Figure(figsize=(5.4 * columns + 2.2, 3.8 * rows + 0.8), layout="constrained")
        for place, (labels, panel) in enumerate(shown, 1):
            axes = figure.add_subplot(rows, columns, place)
            names = [_named(*pair) for pair in zip(by, labels, strict=True) if pd.notna(pair[1])]
            axes.set_title(textwrap.fill(", ".join(names), 60), fontsize="medium")
            draw = _heat_map if layout.y else _lines if layout.x else _dots
            draw(axes, panel, layout, results)
        _add_key(figure, layout, results)
        title = _title(study, layout, results)
        if len(panels) > len(shown):
            title += f" (the first {len(shown)} of {len(panels)} panels)"
        figure.suptitle(textwrap.fill(title, 20 + 55 * columns))
        with atomic_path(path) as draft:
            figure.savefig(draft, dpi=130)


def _title(study: Study, layout: Layout, results: pd.DataFrame) -> str:
    words = [f"{printable(study.name)}: {layout.value}"]
    if study.file.lifetime:
        words[0] += f" over {study.file.lifetime.years} years"
    fixed = ("task", "agent", "lifetime.discount_rate" if study.file.lifetime else "span")
    words += [_named(name, results[name].iloc[0]) for name in fixed if results[name].nunique() == 1]
    return ", ".join(words + ["mean over seeds"] * (results["seed"].nunique() > 1))


def _text(value: object) -> str:
    text = f"{value:g}" if isinstance(value, float) else printable(value)
    return text if len(text) <= 72 else f"{text[:71]}…"


def _label(value: object) -> str:
    return textwrap.fill(_text(value), 24, break_on_hyphens=False)


def _named(column: str, value: object) -> str:
    text = _text(value)
    return text if column in ("task", "agent") else f"{column.rpartition('.')[2]} = {text}"


def _levels(column: pd.Series) -> list[Any]:
    """Numbers in rising order, and other values in that of the sweep file."""
    levels = list(column.dropna().unique())
    return sorted(levels) if _are_numbers(levels) else levels


def _are_numbers(levels: list[Any]) -> bool:
    return all(type(level) in (int, float) and math.isfinite(level) for level in levels)


def short_number(value: float) -> str:
    """Three or four digits, as in 0.975, 12.5, −312k and 1.25M."""
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= 0.9995 * size:
            return f"{value / size:.3g}{suffix}".replace("-", "−")
    return f"{round(value, 6):z.3g}".replace("-", "−")


def _colours(layout: Layout, results: pd.DataFrame) -> mpl.cm.ScalarMappable:
    """One scale for all panels. A net present value turns from red to blue where it pays."""
    values = results[layout.value].dropna()
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    if layout.value.endswith("npv"):
        reach = max(-low, high) or 1.0
        return mpl.cm.ScalarMappable(TwoSlopeNorm(0.0, -reach, reach), "RdBu")
    return mpl.cm.ScalarMappable(Normalize(low, high if high > low else low + 1), "viridis")


def _heat_map(axes: Axes, panel: pd.DataFrame, layout: Layout, results: pd.DataFrame) -> None:
    # A setting that this panel's agent lacks is one row or column.
    panel = panel.fillna({layout.x: "n/a", layout.y: "n/a"})
    xs, ys = _levels(panel[layout.x]), _levels(panel[layout.y])
    means = panel.groupby([layout.y, layout.x], sort=False)[layout.value].mean().to_dict()
    cells = np.array([[means.get((y, x), np.nan) for x in xs] for y in ys])
    colours = _colours(layout, results)
    axes.imshow(colours.to_rgba(cells), origin="lower", aspect="auto")
    for axis, levels, name in ((axes.xaxis, xs, layout.x), (axes.yaxis, ys, layout.y)):
        every = math.ceil(len(levels) / _MAX_LABELS)
        axis.set_ticks(range(0, len(levels), every), list(map(_label, levels[::every])))
        axis.set_label_text(printable(name))
    axes.spines[:].set_visible(False)
    if max(cells.shape) <= _MAX_LABELS:
        for (row, column), value in np.ndenumerate(cells):
            is_dark = not np.isnan(value) and np.mean(colours.to_rgba(value)[:3]) < 0.45
            text = "–" if np.isnan(value) else short_number(value)
            colour, size = "white" if is_dark else "black", min(10, 80 / len(xs))
            axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=size)


def _agent_styles(results: pd.DataFrame) -> dict[str, dict[str, Any]]:
    return {
        agent: {"color": f"C{index % 10}", "marker": "osD^"[index // 10 % 4]}
        for index, agent in enumerate(results["agent"].unique())
    }


def _lines(axes: Axes, panel: pd.DataFrame, layout: Layout, results: pd.DataFrame) -> None:
    """The band runs from the worst seed to the best. An agent without this axis is a level line."""
    levels = _levels(results[layout.x])
    places = levels if _are_numbers(levels) else list(range(len(levels)))
    if not _are_numbers(levels):
        axes.set_xticks(places, list(map(_label, levels)))
    elif levels[0] > 0 and levels[-1] >= 20 * levels[0]:
        axes.set_xscale("log")
        axes.minorticks_off()
        axes.set_xticks(places, list(map(_label, levels)))
    for agent, style in _agent_styles(results).items():
        own = panel[panel["agent"] == agent]
        if own[layout.x].notna().any():
            values = own.groupby(layout.x, sort=False)[layout.value]
            low, mean, high = values.agg(["min", "mean", "max"]).reindex(levels).to_numpy().T
            axes.plot(places, mean, **style)
            axes.fill_between(places, low, high, color=style["color"], alpha=0.15, linewidth=0)
        elif own[layout.value].notna().any():
            axes.axhline(own[layout.value].mean(), color=style["color"], linestyle="--")
    axes.set(xlabel=printable(layout.x), ylabel=layout.value)
    _mark_values(axes, axes.yaxis, layout)


def _mark_values(axes: Axes, axis: Axis, layout: Layout) -> None:
    """Ticks that need no offset or factor, and a line where a purchase starts to pay."""
    axis.set_major_formatter(lambda value, _: f"{round(value, 9):z,.10g}".replace("-", "−"))
    if layout.value.endswith("npv"):
        (axes.axhline if axis is axes.yaxis else axes.axvline)(0, color="black", linewidth=0.8)
    axes.grid(alpha=0.3)


def _dots(axes: Axes, panel: pd.DataFrame, layout: Layout, results: pd.DataFrame) -> None:
    """A small dot for each seed, beside the mean."""
    styles = _agent_styles(results)
    for row, (agent, style) in enumerate(styles.items()):
        values = panel.loc[panel["agent"] == agent, layout.value].dropna()
        if len(values):
            axes.plot(values, [row] * len(values), ".", color=style["color"], alpha=0.5)
            axes.plot(values.mean(), row, **style)
            label, place = short_number(values.mean()), (values.mean(), row)
            axes.annotate(label, place, (0, 6), textcoords="offset points", ha="center", size=9)
    axes.set_yticks(range(len(styles)), list(map(_label, styles)))
    axes.set(xlabel=layout.value, ylim=(len(styles) - 0.5, -0.7), xmargin=0.08)
    axes.locator_params("x", nbins=6)
    _mark_values(axes, axes.xaxis, layout)


def _add_key(figure: Figure, layout: Layout, results: pd.DataFrame) -> None:
    if layout.y:
        numbers = mpl.ticker.FuncFormatter(lambda value, _: short_number(value))
        colours = _colours(layout, results)
        figure.colorbar(colours, ax=figure.axes, label=layout.value, format=numbers)
    elif layout.x:
        styles = _agent_styles(results)
        marks = [mpl.lines.Line2D([], [], **style) for style in styles.values()]
        figure.legend(marks, list(map(_label, styles)), loc="outside right center", frameon=False)
