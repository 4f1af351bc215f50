"""Write the built-in agents' leaderboard entries, the README's ranking, and its figure.

    python scripts/publish_builtin_entries.py            # every ranked built-in agent
    python scripts/publish_builtin_entries.py sdp mpc    # only these
    python scripts/publish_builtin_entries.py --no-run   # only the table and the figure

The table and the figure cover every built-in entry in the folder. The table is printed, and
replaces what stands between the README's lines `<!-- ranking -->` and `<!-- /ranking -->`.
"""

import argparse
import re
import sys
from pathlib import Path

import joblib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pvbess_agents.inference.shipped import ALGORITHMS
from pvbess_baselines.registry import BASELINES
from pvbess_bench.leaderboard.built_in import why_not_installed
from pvbess_bench.leaderboard.folder import ENTRY_FILE
from pvbess_bench.leaderboard.ranking import Ranking, Row
from pvbess_bench.leaderboard.sources import open_source
from pvbess_bench.leaderboard.submit import submit
from pvbess_bench.leaderboard.verify import replay_entries
from pvbess_gym.common.errors import AgentError, InputError, unknown
from pvbess_gym.common.files import atomic_path, write_atomically

ROOT = Path(__file__).resolve().parents[1]
AGENTS = (*reversed(BASELINES), *ALGORITHMS)  # the slow planners first, to keep both cores busy
COLORS = {"Rules and planners": "#1b64b8", "Reinforcement learning": "#c9500a"}
INK, SOFT, RULE = "#18202b", "#586373", "#e1e5eb"
README_TABLE = re.compile(r"(?<=<!-- ranking -->\n).*?(?=<!-- /ranking -->)", re.DOTALL)


def publish(name: str, home: Path) -> str:
    submit([name], {}, out=home / name, overwrite=True)
    return name


def markdown(overall: Ranking, tasks: list[Ranking]) -> str:
    names = [f"`{task.name.removesuffix('-v0')}`" for task in tasks]
    lines = [["#", "Agent", "Score", "95% interval", *names]]
    lines.append(["--:", "---", *["--:"] * (2 + len(tasks))])
    for row in overall.rows:
        interval = "{:z.3f} to {:z.3f}".format(*row.interval) if row.interval else ""
        scores = [f"{part.score:z.3f}" if part else "" for part in row.parts]
        name = f"`{row.competitor.name}`"
        lines.append([str(row.rank), name, f"**{row.score:z.3f}**", interval, *scores])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def draw_panel(axes: Axes, title: str, rows: list[Row | None]) -> None:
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
        axes.text(1.37, place, f"{row.score:z.3f}", ha="right", va="center", size=8.5, color=INK)
    axes.set(xlim=(start, 1.4), ylim=(len(rows) - 0.5, -0.5))
    axes.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])
    axes.set_title(title, size=10.5, weight="bold", color=INK, loc="left")
    axes.grid(axis="x", color=RULE)
    axes.set_axisbelow(True)
    axes.tick_params(length=0, labelsize=9, labelcolor=SOFT)
    axes.spines[:].set_visible(False)


def draw(overall: Ranking, tasks: list[Ranking], path: Path) -> None:
    rows = overall.rows
    figure = Figure(figsize=(11, 1.15 + 0.28 * len(rows)), layout="constrained")
    first, *others = figure.subplots(1, 1 + len(tasks), sharey=True)
    draw_panel(first, "Overall", list(rows))
    for column, (axes, task) in enumerate(zip(others, tasks, strict=True)):
        draw_panel(axes, task.name.removesuffix("-v0"), [row.parts[column] for row in rows])
    first.set_yticks(range(len(rows)), [row.competitor.name for row in rows])
    first.tick_params(axis="y", labelsize=10, labelcolor=INK)
    keys = [Line2D([], [], marker="o", ls="", color=c, label=name) for name, c in COLORS.items()]
    figure.legend(handles=keys, loc="outside upper right", ncols=2, frameon=False, fontsize=9)
    caption = (
        "Score on the test months, with 95% intervals. 0 is an idle battery, and 1 is the oracle."
    )
    figure.supxlabel(caption, size=9.5, color=SOFT)
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=160)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("agents", nargs="*", metavar="AGENT")
    parser.add_argument("--no-run", action="store_true", help="keep the entries as they are")
    parser.add_argument("--entries", type=Path, default=ROOT / "benchmarks/leaderboard")
    parser.add_argument(
        "--figure", type=Path, default=ROOT / "docs/figures/leaderboard-ranking.png"
    )
    parser.add_argument("--readme", type=Path, default=ROOT / "README.md")
    options = parser.parse_args()

    for name in options.agents:
        if name not in AGENTS:
            raise unknown("built-in agent", name, AGENTS)
    names = [] if options.no_run else [n for n in AGENTS if n in (options.agents or AGENTS)]
    for name in names:
        open_source([name], (), ())  # missing weights stop it now, before any entry is replaced
    workers = max(min(joblib.cpu_count(), len(names)), 1)
    parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
    for name in parallel(joblib.delayed(publish)(name, options.entries) for name in names):
        print(f"Wrote {options.entries / name}", file=sys.stderr)

    folders = [options.entries / name for name in AGENTS]
    verdicts = replay_entries([folder for folder in folders if (folder / ENTRY_FILE).exists()])
    verdicts.raise_refusals()
    if not verdicts.accepted:
        raise InputError(f"{options.entries} holds no built-in entries.")
    entries = {each.name: each.entry for each in verdicts.accepted.values()}
    for name in AGENTS:
        entry = entries.get(name)
        if cause := why_not_installed(entry) if entry else "it has no entry":
            print(f"Warning: publish {name} too: {cause}.", file=sys.stderr)
    overall, *tasks = verdicts.rankings(beside=())
    draw(overall, tasks, options.figure)
    print(table := markdown(overall, tasks))
    readme, places = README_TABLE.subn(table + "\n", options.readme.read_text(encoding="utf-8"))
    if not places:
        raise InputError(f"{options.readme} has no lines <!-- ranking --> and <!-- /ranking -->.")
    write_atomically(options.readme, readme)


if __name__ == "__main__":
    try:
        main()
    except (InputError, AgentError) as error:
        sys.exit(f"Error: {error}")
