"""What `verify` and `build` share, and what they and `submit` print."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from pvbess_bench.cli.tables import progress_bar
from pvbess_bench.leaderboard.checks.own_sites import load_own_task
from pvbess_bench.leaderboard.checks.rerun import Settings
from pvbess_bench.leaderboard.competitor import Competitor, Mark
from pvbess_bench.leaderboard.entry import Entry
from pvbess_bench.leaderboard.folder import find_entries
from pvbess_bench.leaderboard.verify import Verdicts, replay_entries, reproduce, run_on_own_task
from pvbess_bench.output.text import printable
from pvbess_gym.common.errors import InputError
from pvbess_gym.envs.options import Options
from pvbess_gym.tasks.registry import SUITES, TASKS


def judge(
    paths: Sequence[Path],
    task_file: Path | None,
    settings: Settings,
    *,
    run_code: bool,
    for_page: bool = False,
    quick: bool = False,
) -> Verdicts:
    """A page needs every entry to be sound, so with `for_page` the first refusals end the work."""
    folders = find_entries(paths)
    with progress_bar() as report:
        if task_file is None:
            verdicts = replay_entries(folders)
            if for_page:
                verdicts.raise_refusals()
            reproduce(
                verdicts,
                settings,
                run_code=run_code,
                remembered=for_page,
                quick=quick,
                report=report,
            )
            return verdicts
        if quick:
            raise InputError("With --task every agent must run, so leave out --quick.")
        task = load_own_task(task_file)
        verdicts = run_on_own_task(folders, task, settings, run_code=run_code, report=report)
    if not verdicts.accepted and not verdicts.refused:
        reasons = verdicts.left_out.values()
        raise InputError("\n".join([f"No entry can run on {task.name}.", *reasons]))
    return verdicts


def print_submitted(folder: Path, entry: Entry) -> None:
    for result in entry.results:
        line = f"{result.task}: score {result.score:z.3f}"
        if result.validation_score is not None:
            line += f" (validation {result.validation_score:z.3f})"
        print(f"{line}, the mean of {len(result.runs)} seeds" if len(result.runs) > 1 else line)
    if entry.agent.kind == "actions":
        print("With actions alone, the entry is self-reported and ranked apart.")
    if entry.training_data.includes_test_months:
        print("The agent was trained on test months, so it is ranked apart.")
    if not all(Options.from_dict(result.options).ranked for result in entry.results):
        print("With foresight or delay, a result is marked and not ranked.")
    place = printable(shlex.quote(str(folder)))
    flag = " --run-code" if entry.agent.kind == "code" else ""
    print(f"Wrote {place}. Check it with: pvbess leaderboard verify {place}{flag}")


def _table(competitors: Sequence[Competitor], tasks: Sequence[str]) -> Table:
    columns = Column("entry", overflow="fold"), Column("mark", no_wrap=True)
    names = (Text(printable(name.removesuffix("-v0"))) for name in tasks)
    figures = (Column(name, justify="right") for name in names)
    table = Table(*columns, *figures, box=box.SIMPLE_HEAD, pad_edge=False)
    for competitor in competitors:
        cells = {
            r.task: _scores(r.score, competitor.validation.get(r.task)) for r in competitor.results
        }
        if cells.keys() & tasks:
            color = "green" if competitor.mark is Mark.REPRODUCED else "yellow"
            mark = Text(str(competitor.mark), style=color)
            if competitor.memorised.keys() & tasks:
                mark = Text(f"{competitor.mark}, ranked apart", style="red")
            name = Text(printable(competitor.name))
            table.add_row(name, mark, *(cells.get(task, "-") for task in tasks))
    return table


def _scores(test: float | None, validation: float | None) -> str:
    score = "-" if test is None else f"{test:z.3f}"
    return score if validation is None else f"{score} ({validation:z.3f})"


def _notes(competitor: Competitor) -> str:
    notes = [competitor.note]
    if competitor.seen_data:
        notes.append("It was trained or scaled on the data of its score, so it is ranked apart.")
    notes += [f"Ranked apart on {task}. {why}" for task, why in competitor.memorised.items()]
    notes += [f"Not ranked on {task}: {rules}." for task, rules in competitor.other_rules.items()]
    return " ".join(notes)


def print_verdicts(verdicts: Verdicts) -> None:
    competitors = list(verdicts.accepted.values())
    entered = dict.fromkeys(result.task for each in competitors for result in each.results)
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 200
    for suite in (*SUITES.values(), [name for name in entered if name not in TASKS]):
        if tasks := [name for name in suite if name in entered]:
            console.print(_table(competitors, tasks))
    if any(competitor.validation for competitor in competitors):
        console.out("Validation scores are in brackets.")
    for competitor in competitors:
        console.out(printable(f"{competitor.name}: {_notes(competitor)}"))
    print_left_out(verdicts)


def print_left_out(verdicts: Verdicts) -> None:
    for reason in verdicts.left_out.values():
        print(printable(reason))


def verdicts_as_json(verdicts: Verdicts) -> list[dict[str, Any]]:
    def record(folder: Path, competitor: Competitor, mark: str | None, note: str) -> dict[str, Any]:
        return {
            "folder": str(folder),
            "name": competitor.name or None,
            "mark": mark,
            "note": note,
            "scores": {result.task: result.score for result in competitor.results},
            "validation_scores": dict(competitor.validation),
            "groups": {result.task: competitor.group([result]) for result in competitor.results},
            "memorised": dict(competitor.memorised),
        }

    nobody = Competitor("", ())
    return [
        *(record(f, each, each.mark, _notes(each)) for f, each in verdicts.accepted.items()),
        *(record(f, nobody, "left out", why) for f, why in verdicts.left_out.items()),
        *(record(f, nobody, "refused", why) for f, why in verdicts.refused.items()),
    ]
