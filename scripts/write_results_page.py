"""Write docs/results.md, its figures and the README's ranking, from the built-in entries.

Usage: python scripts/write_results_page.py
"""

import argparse
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pvbess_agents.inference.shipped import ALGORITHMS
from pvbess_baselines.registry import BASELINES
from pvbess_bench import compare
from pvbess_bench.leaderboard.ranking import OVERALL, OVERALL_FIELD, Ranking, Row
from pvbess_bench.leaderboard.verify import replay_entries
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.files import atomic_path, write_atomically

ROOT = Path(__file__).resolve().parents[1]
SUITE_OF = {OVERALL_FIELD: "field", OVERALL: "classic"}
COLORS = {"Rules and planners": "#1b64b8", "Learners": "#c9500a"}
INK, SOFT, RULE = "#18202b", "#586373", "#e1e5eb"
README_TABLE = re.compile(r"(?<=<!-- ranking -->\n).*?(?=<!-- /ranking -->)", re.DOTALL)

INTRODUCTION = """# Results

<!-- Written by scripts/write_results_page.py, from benchmarks/leaderboard. -->

Every built-in agent's [score](tasks.md#the-score): 0 is an idle battery, and 1 is the oracle. A
learner's is the mean over all its shipped seeds. Settings and checkpoints were chosen on training
and validation data, so the validation scores flatter them a little, and the test scores don't.
[Intervals](scoring.md) are over seeds, sites and months. Rows with the same rank after = are tied:
a paired interval can't separate them from the first of them.

```sh
pvbess leaderboard verify benchmarks/leaderboard   # runs every agent again
```"""


def table(head: Sequence[str], lines: Iterable[Sequence[str]], text: Sequence[int] = (0,)) -> str:
    """Columns hold numbers, but for those in `text`."""
    rule = ["---" if column in text else "--:" for column in range(len(head))]
    return "\n".join(f"| {' | '.join(line)} |" for line in (head, rule, *lines))


def figure_of(value: float | None) -> str:
    return "" if value is None else f"{value:z.3f}"


def ends_of(interval: tuple[float, float] | None) -> str:
    return " to ".join(map(figure_of, interval or ()))


def task_names(overall: Ranking) -> list[str]:
    return [f"`{part.name.removesuffix('-v0')}`" for part in overall.parts]


def ranking_table(overall: Ranking) -> str:
    lines = (
        [
            f"={row.shared_rank}" if row.shared_rank else str(row.rank or ""),
            f"`{row.competitor.name}`",
            f"**{figure_of(row.score)}**",
            ends_of(row.interval),
            *(figure_of(part.score if part else None) for part in row.parts),
        ]
        for row in overall.rows
    )
    return table(["#", "Agent", "Score", "95% interval", *task_names(overall)], lines, text=[1])


def validation_table(overall: Ranking) -> str:
    lines = (
        [
            f"`{row.competitor.name}`",
            f"**{figure_of(row.validation)}**",
            *(figure_of(part.validation if part else None) for part in row.parts),
        ]
        for row in sorted(overall.rows, key=lambda row: -(row.validation or 0))
        if row.validation is not None
    )
    return table(["Agent", "Mean", *task_names(overall)], lines)


def yardstick_table(overall: Ranking) -> str:
    results = [part.result for part in overall.rows[0].parts if part and part.result]
    idle = [f"{sum(each.idle for each in result.yardsticks):,.2f}" for result in results]
    oracle = [f"{sum(each.oracle for each in result.yardsticks):,.2f}" for result in results]
    head = ["Bill plus wear, on test", *task_names(overall)]
    return table(head, [["Idle battery", *idle], ["Oracle", *oracle]])


def learner_against_planner(overall: Ranking) -> Iterator[str]:
    learners = [row for row in overall.rows if row.competitor.name in ALGORITHMS]
    planners = [row for row in overall.rows if row.competitor.name in BASELINES]
    if not learners or not planners:
        return
    ours, theirs = (
        [part.result for part in rows[0].parts if part and part.result]
        for rows in (learners, planners)
    )
    leads = [compare(ours, theirs), *map(compare, ours, theirs)]
    names = (f"`{rows[0].competitor.name}`" for rows in (learners, planners))
    yield "The best learner less the best planner, on test, by [`compare`](api.md#compare):"
    yield table(
        [" − ".join(names), "Mean", *task_names(overall)],
        [
            ["Difference", *(figure_of(lead.difference) for lead in leads)],
            ["95% interval", *(ends_of(lead.interval) for lead in leads)],
        ],
    )


def section(overall: Ranking) -> Iterator[str]:
    suite = SUITE_OF[overall.name]
    yield f"## The {suite} suite"
    yield "On test:"
    yield ranking_table(overall)
    yield f"![Each agent's score on each task, with 95% intervals](figures/results-{suite}.png)"
    yield from learner_against_planner(overall)
    yield "On validation:"
    yield validation_table(overall)
    yield "The costs at scores of 0 and 1, summed over sites and months:"
    yield yardstick_table(overall)


def page(overalls: Sequence[Ranking]) -> str:
    entries = [row.competitor.entry for overall in overalls for row in overall.rows]
    methods = {entry.name: entry.method for entry in entries if entry}
    lines = ([f"`{name}`", methods[name]] for name in (*BASELINES, *ALGORITHMS) if name in methods)
    parts = [INTRODUCTION, *(part for overall in overalls for part in section(overall))]
    parts += ["## What each row has in it", table(["Agent", "Method"], lines, text=[0, 1])]
    return "\n\n".join(parts) + "\n"


def draw_panel(axes: Axes, title: str, rows: Sequence[Row | None]) -> None:
    start = -0.08
    for place, row in enumerate(rows):
        if place % 2 == 0:
            axes.axhspan(place - 0.5, place + 0.5, color="#f4f6f9", lw=0, zorder=0)
        if row is None or row.score is None or row.interval is None:
            continue
        color = list(COLORS.values())[row.competitor.name in ALGORITHMS]
        if row.interval[1] > start:
            axes.plot(
                row.interval, [place] * 2, color=color, alpha=0.35, lw=4.5, solid_capstyle="butt"
            )
        marker = "o" if row.score > start + 0.03 else "<"
        axes.plot(max(row.score, start + 0.03), place, marker, color=color, ms=5.5)
        axes.text(1.37, place, figure_of(row.score), ha="right", va="center", size=8.5, color=INK)
    axes.set(xlim=(start, 1.4), ylim=(len(rows) - 0.5, -0.5))
    axes.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])
    axes.set_title(title, size=10.5, weight="bold", color=INK, loc="left")
    axes.grid(axis="x", color=RULE)
    axes.set_axisbelow(True)
    axes.tick_params(length=0, labelsize=9, labelcolor=SOFT)
    axes.spines[:].set_visible(False)


def draw(overall: Ranking, path: Path) -> None:
    rows = overall.rows
    figure = Figure(figsize=(11, 1.15 + 0.28 * len(rows)), layout="constrained")
    first, *others = figure.subplots(1, 1 + len(overall.parts), sharey=True)
    draw_panel(first, "Overall", rows)
    for column, (axes, task) in enumerate(zip(others, overall.parts, strict=True)):
        draw_panel(axes, task.name.removesuffix("-v0"), [row.parts[column] for row in rows])
    first.set_yticks(range(len(rows)), [row.competitor.name for row in rows])
    first.tick_params(axis="y", labelsize=10, labelcolor=INK)
    keys = [Line2D([], [], marker="o", ls="", color=c, label=name) for name, c in COLORS.items()]
    figure.legend(handles=keys, loc="outside upper right", ncols=2, frameon=False, fontsize=9)
    caption = "Score on test, with 95% intervals. 0 is an idle battery, and 1 is the oracle."
    figure.supxlabel(caption, size=9.5, color=SOFT)
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=160)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--root", type=Path, default=ROOT, help="the project's folder")
    root = parser.parse_args().root
    folders = [root / "benchmarks/leaderboard" / name for name in (*BASELINES, *ALGORITHMS)]
    verdicts = replay_entries([folder for folder in folders if folder.is_dir()])
    verdicts.raise_refusals()
    overalls = [ranking for ranking in verdicts.rankings(beside=()) if ranking.parts]
    if not overalls:
        raise InputError(f"{folders[0].parent} holds no built-in entries.")
    for overall in overalls:
        draw(overall, root / f"docs/figures/results-{SUITE_OF[overall.name]}.png")
    write_atomically(root / "docs/results.md", page(overalls))
    readme = (root / "README.md").read_text(encoding="utf-8")
    readme, places = README_TABLE.subn(ranking_table(overalls[0]) + "\n", readme)
    if not places:
        raise InputError("README.md has no lines <!-- ranking --> and <!-- /ranking -->.")
    write_atomically(root / "README.md", readme)


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(f"Error: {error}")
