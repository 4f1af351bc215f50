"""What `submit` and `verify` print."""

import shlex
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from pvbess_bench.leaderboard.competitor import Mark
from pvbess_bench.leaderboard.entry import Entry
from pvbess_bench.leaderboard.verify import Verdicts
from pvbess_bench.output.text import printable
from pvbess_gym.tasks.registry import TASKS


def print_submitted(folder: Path, entry: Entry) -> None:
    for result in entry.results:
        seeds = f", the mean of {len(result.runs)} seeds" if len(result.runs) > 1 else ""
        print(f"{result.task}: score {result.score:z.3f}{seeds}")
    if entry.agent.kind == "actions":
        print("With actions alone, the entry is self-reported and ranked apart.")
    if entry.training_data.includes_test_months:
        print("The agent was trained on test months, so it is ranked apart.")
    place = printable(shlex.quote(str(folder)))
    flag = " --run-code" if entry.agent.kind == "code" else ""
    print(f"Wrote {place}. Check it with: pvbess leaderboard verify {place}{flag}")


def print_verdicts(verdicts: Verdicts) -> None:
    competitors = verdicts.accepted.values()
    if not competitors:
        return
    tasks = [name for name in TASKS if any(r.task == name for c in competitors for r in c.results)]
    columns = Column("entry", overflow="fold"), Column("mark", no_wrap=True)
    figures = (Column(name.removesuffix("-v0"), justify="right", no_wrap=True) for name in tasks)
    table = Table(*columns, *figures, box=box.SIMPLE_HEAD, pad_edge=False)
    for competitor in competitors:
        scores = {result.task: f"{result.score:z.3f}" for result in competitor.results}
        color = "green" if competitor.mark is Mark.REPRODUCED else "yellow"
        mark = Text(str(competitor.mark), style=color)
        table.add_row(Text(printable(competitor.name)), mark, *(scores.get(t, "-") for t in tasks))
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 200
    console.print(table)
    for competitor in competitors:
        seen = " It was trained on test months." if competitor.seen_data else ""
        console.out(printable(f"{competitor.name}: {competitor.note}{seen}"))


def verdicts_as_json(verdicts: Verdicts) -> list[dict[str, Any]]:
    accepted = [
        {
            "folder": str(folder),
            "name": competitor.name,
            "mark": competitor.mark,
            "note": competitor.note,
            "scores": {result.task: result.score for result in competitor.results},
        }
        for folder, competitor in verdicts.accepted.items()
    ]
    return accepted + [
        {"folder": str(folder), "name": None, "mark": "refused", "note": cause, "scores": {}}
        for folder, cause in verdicts.refused.items()
    ]
