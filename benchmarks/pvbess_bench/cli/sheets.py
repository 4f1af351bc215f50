"""What the tables of `pvbess bench` say, whatever form they are printed in."""

from collections.abc import Iterator, Sequence

from pvbess_bench.harness.bench import Group, Row
from pvbess_bench.harness.comparison import compare
from pvbess_bench.harness.contestants import ORACLE, opponent
from pvbess_bench.harness.results import Result
from pvbess_bench.harness.scoring import bill_without_equipment
from pvbess_bench.output.formats import Line, Sheet
from pvbess_bench.statistics.bootstrap import FEW_EPISODES

BARE = "no PV or battery"
_INTERVAL = "95% interval"
_NONE = "-"


def _money(amount: float) -> str:
    return f"{amount:z,.2f}"


def _range(interval: tuple[float, float] | None) -> str:
    return _NONE if interval is None else "[{:z.3f}, {:z.3f}]".format(*interval)


def _saving(result: Result) -> float:
    return sum(each.idle for each in result.yardsticks) - result.bill - result.wear


def _figures(result: Result, interval: bool) -> dict[str, str]:
    cost, oracle = result.bill + result.wear, sum(each.oracle for each in result.yardsticks)
    return {
        "score": _NONE if result.score is None else f"{result.score:z.3f}",
        _INTERVAL: _range(result.interval if interval else None),
        "bill": _money(result.bill),
        "wear": _money(result.wear),
        "saving": _money(_saving(result)),
        "over oracle": f"{(cost - oracle) / abs(oracle):z.2%}" if abs(oracle) > 1e-9 else _NONE,
        "seconds": f"{result.seconds:.1f}",
    }


def _rank(row: Row) -> tuple[bool, bool, float]:
    if row.result is None:
        return True, True, 0.0
    merit = _saving(row.result) if row.result.score is None else row.result.score
    return False, row.agent != ORACLE, -merit


def _name(row: Row) -> str:
    if row.result is None:
        return row.agent
    marks = f" ({', '.join(row.result.marks)})" if row.result.marks else ""
    return row.agent + marks + (" *" if row.result.seen_data else "")


def _lead(group: Group) -> list[str]:
    """The best agent against the task's opponent, or if that is the best, it against the next."""
    results = (row.result for row in sorted(group.rows, key=_rank) if row.agent != ORACLE)
    fair = [r for r in results if r and r.score is not None and not (r.marks or r.seen_data)]
    rival = next((each for each in fair if each.agent == opponent(group.task)), None)
    if rival is None or len(fair) < 2:
        return []
    best, behind = fair[0], fair[1] if fair[0] is rival else rival
    lead = compare(best, behind)
    paired = f", with the paired interval {_range(lead.interval)}" if lead.interval else ""
    return [f"{best.agent} leads {behind.agent} by {lead.difference:.3f}{paired}."]


def _scores(group: Group, intervals: bool, oracle: bool) -> Sheet:
    shown = {
        "score": oracle,
        _INTERVAL: oracle and intervals,
        "bill": True,
        "wear": any(site.battery.wear_per_kwh for site in group.task.sites),
        "saving": True,
        "over oracle": oracle and not intervals,
        "seconds": True,
    }
    headings = [heading for heading in shown if shown[heading]]
    lines = []
    for row in sorted(group.rows, key=_rank):
        figures = _figures(row.result, shown[_INTERVAL]) if row.result else {headings[0]: "failed"}
        style = "red" if row.error else "dim" if row.agent == ORACLE else None
        lines.append(Line([_name(row), *(figures.get(name, "") for name in headings)], style))
    notes = _lead(group) if intervals else []
    episodes = sum(len(site.periods(group.span)) for site in group.task.sites)
    if shown[_INTERVAL] and 1 < episodes < FEW_EPISODES:
        notes.append(f"{episodes} episodes are too few for an interval to mean much.")
    title = f"{group.task.name}, span {group.span}"
    return Sheet(title, ["agent", *headings], lines, notes, spare="seconds")


def _bills(group: Group) -> Sheet:
    bills = {BARE: bill_without_equipment(group.task, group.span)}
    bills |= {row.agent: row.result.itemised for row in sorted(group.rows, key=_rank) if row.result}
    lines = [
        Line([name, *map(_money, (b.energy, b.demand, b.fixed, b.export_credit, b.total))])
        for name, b in bills.items()
    ]
    sites = group.task.sites
    days = sum(
        (stop - start) / site.steps_per_day
        for site in sites
        for start, stop in site.periods(group.span)
    )
    over = f", summed over {len(sites)} sites" if len(sites) > 1 else ""
    rules = dict.fromkeys(site.tariff.export_rule for site in sites if site.tariff.export_rule)
    notes = [f"The bills cover {round(days, 2):g} days{over}."]
    notes += [f"Exports: {rule}" for rule in rules]
    headings = "agent", "energy", "demand", "fixed", "export credit", "bill"
    return Sheet("The bills in parts", headings, lines, notes)


def of_group(group: Group, intervals: bool, oracle: bool) -> Iterator[Sheet]:
    yield _scores(group, intervals, oracle)
    if not group.task.builtin:
        yield _bills(group)


def legend(groups: Sequence[Group], sheets: Sequence[Sheet]) -> list[str]:
    headings = {heading for sheet in sheets for heading in sheet.headings}
    results = [row.result for group in groups for row in group.rows if row.result]
    if "score" in headings:
        lines = ["Score: 0 is an idle battery, and 1 is the oracle, which knows the future."]
    else:
        lines = ["Saving: bill plus wear with an idle battery, less the agent's."]
    if _INTERVAL in headings:
        lines.append("Intervals are over sites, months and seeds.")
    if any(result.seen_data for result in results):
        lines.append("* was trained on part of this data, or its inputs were scaled on it.")
    if any(result.marks for result in results):
        lines.append("A word in brackets marks other rules than those of the ranking.")
    return lines
