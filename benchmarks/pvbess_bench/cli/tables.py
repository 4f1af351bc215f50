"""Results and progress in the terminal."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from pvbess_bench.cli import sheets
from pvbess_bench.harness.bench import Group, Report, is_large
from pvbess_bench.output import formats
from pvbess_bench.output.text import printable

_LINES = 20  # of progress in a log, but for a slow stretch
_QUIET_SECONDS = 30


class _ProgressLines:
    """Progress for a log: a line for each twentieth, and for news from inside a long step."""

    def __init__(self, console: Console) -> None:
        self._console, self._last = console, (0, "")
        self._shown, self._shown_at = 0, time.monotonic()

    def __call__(self, done: int, total: int, what: str) -> None:
        is_news = done == self._last[0] and what != self._last[1]
        is_due = (
            done == total
            or (done - self._shown) * _LINES >= total
            or time.monotonic() - self._shown_at > _QUIET_SECONDS
        )
        if what and (is_news or (is_due and done != self._shown)):
            self._console.out(f"[{done}/{total}] {printable(what)}", highlight=False)
            self._shown, self._shown_at = done, time.monotonic()
        self._last = done, what


@contextmanager
def progress_bar() -> Iterator[Report]:
    """A bar on standard error, or lines where that is no terminal."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield _ProgressLines(console)
        return
    label = TextColumn("{task.description}", markup=False)
    columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), label
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        bar = progress.add_task("", total=None)
        yield lambda done, total, what: progress.update(
            bar, completed=done, total=total, description=printable(what)
        )


def print_groups(groups: Sequence[Group], form: str | None = None, oracle: bool = True) -> None:
    """Intervals are shown if a `form` is named, and for tasks with roles."""
    tables = [
        sheet
        for group in groups
        for sheet in sheets.of_group(group, bool(form) or group.task.has_roles, oracle)
    ]
    formats.print_sheets(tables, sheets.legend(groups, tables), form or "table")


def print_remarks(groups: Sequence[Group]) -> None:
    """What was left out and what failed, on standard error."""
    console = Console(stderr=True, highlight=False)
    left_out: dict[tuple[str, ...], list[Group]] = defaultdict(list)
    for group in (group for group in groups if group.left_out):
        left_out[group.left_out].append(group)
    for names, its_groups in left_out.items():
        if is_large(its_groups[0].task, its_groups[0].span):
            tasks = printable(", ".join(group.task.name for group in its_groups))
            console.out(
                f"Left out to save time on {tasks}: {', '.join(names)}. "
                f"--agent {names[0]} runs one."
            )
        else:
            for name in names:
                console.out(
                    f"{name} is left out where no demand is charged. --agent {name} runs it."
                )
    for row in (row for group in groups for row in group.rows if row.error):
        console.out(printable(f"{row.agent} on {row.task}: {row.error}"), style="red")
