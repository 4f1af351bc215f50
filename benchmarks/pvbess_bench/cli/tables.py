"""Results and progress in the terminal."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from pvbess_bench.harness.bench import Group, Report, Row
from pvbess_bench.harness.contestants import ORACLE
from pvbess_bench.harness.results import Result
from pvbess_bench.harness.scoring import bill_without_equipment
from pvbess_bench.output.text import printable
from pvbess_gym.kernels.world import Bill

BARE = "no PV or battery"


@contextmanager
def progress_bar() -> Iterator[Report]:
    """A bar on standard error. Where that is no terminal, a line for each finished job."""
    console = Console(stderr=True)
    if not console.is_terminal:

        def print_line(done: int, total: int, what: str) -> None:
            if done:
                console.out(f"[{done}/{total}] {printable(what)}", highlight=False)

        yield print_line
        return
    label = TextColumn("{task.description}", markup=False)
    columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), label
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        bar = progress.add_task("", total=None)
        yield lambda done, total, what: progress.update(
            bar, completed=done, total=total, description=printable(what)
        )


def _table(title: str, headings: Sequence[str]) -> Table:
    heading = Text(printable(title), style="bold")
    table = Table(title=heading, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    table.add_column("agent", overflow="fold")
    for name in headings:
        table.add_column(name, justify="right", no_wrap=True)
    return table


def _money(amount: float) -> str:
    return f"{amount:z,.2f}"


def _figures(result: Result) -> dict[str, str]:
    cost = result.bill + result.wear
    idle, oracle = (sum(getattr(y, name) for y in result.yardsticks) for name in ("idle", "oracle"))
    return {
        "score": "-" if result.score is None else f"{result.score:z.3f}",
        "bill": _money(result.bill),
        "wear": _money(result.wear),
        "saving": _money(idle - cost),
        "over oracle": f"{(cost - oracle) / abs(oracle):z.2%}" if abs(oracle) > 1e-9 else "-",
        "seconds": f"{result.seconds:.1f}",
    }


def _rank(row: Row) -> tuple[bool, bool, float]:
    return row.result is None, row.agent != ORACLE, -((row.result and row.result.score) or 0)


def _scores(group: Group) -> Table:
    wears = any(site.battery.wear_per_kwh for site in group.task.sites)
    headings = ["score", "bill", *["wear"] * wears, "saving", "over oracle", "seconds"]
    table = _table(f"{group.task.name}, span {group.span}", headings)
    for row in sorted(group.rows, key=_rank):
        name = printable(row.agent) + (" *" if row.result and row.result.seen_data else "")
        figures = _figures(row.result) if row.result else {"score": "failed"}
        style = "red" if row.error else "dim" if row.agent == ORACLE else None
        table.add_row(Text(name), *(figures.get(heading, "") for heading in headings), style=style)
    return table


def _bills(group: Group) -> Table:
    table = _table("The bills in parts", ["energy", "demand", "fixed", "export credit", "bill"])
    bills: dict[str, Bill] = {BARE: bill_without_equipment(group.task, group.span)}
    bills |= {row.agent: row.result.itemised for row in sorted(group.rows, key=_rank) if row.result}
    for name, bill in bills.items():
        parts = bill.energy, bill.demand, bill.fixed, bill.export_credit, bill.total
        table.add_row(Text(printable(name)), *map(_money, parts))
    return table


def print_groups(groups: Sequence[Group]) -> None:
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 200  # a file or a pipe never needs a figure cut short
    for group in groups:
        console.print(_scores(group))
        if not group.task.builtin:
            console.print(_bills(group))
            site = group.task.sites[0]
            days = (
                sum(stop - start for start, stop in site.periods(group.span)) / site.steps_per_day
            )
            console.out(f"The bills cover {days:.4g} days.")
            if site.tariff.export_rule:
                console.out(f"Exports: {printable(site.tariff.export_rule)}")
    console.out("Score: 0 is an idle battery, and 1 is the oracle, which knows the future.")
    if any(row.result and row.result.seen_data for group in groups for row in group.rows):
        console.out("* was trained on part of this data.")


def print_remarks(groups: Sequence[Group]) -> None:
    """What was left out and what failed, on standard error."""
    console = Console(stderr=True, highlight=False)
    for name in dict.fromkeys(name for group in groups for name in group.left_out):
        console.out(f"{name} is left out where no demand is charged. --agent {name} runs it.")
    for row in (row for group in groups for row in group.rows if row.error):
        console.out(printable(f"{row.agent} on {row.task}: {row.error}"), style="red")
