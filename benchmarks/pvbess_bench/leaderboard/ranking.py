"""From results to the rows of a ranking, for each task and overall."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean

import numpy as np

from pvbess_bench.harness.contestants import ORACLE
from pvbess_bench.harness.results import Result
from pvbess_bench.leaderboard.competitor import Competitor, Group
from pvbess_bench.statistics import bootstrap
from pvbess_bench.statistics.bootstrap import Panel
from pvbess_gym.common.arrays import Floats
from pvbess_gym.tasks.registry import TASKS
from pvbess_gym.tasks.task import Task

RIVAL = "periodic-mdp"
OVERALL = "overall"


@dataclass(frozen=True, eq=False)
class Row:
    """A competitor in one ranking. A figure is None where it is undefined or wasn't declared.

    Money, steps and seconds are for one seed. `gap` is the cost above the oracle's, as a share of
    it, and `chance` is that of beating `RIVAL` in one month at one site.
    """

    competitor: Competitor
    group: Group
    seen_data: bool = False
    rank: int | None = None
    score: float | None = None
    interval: tuple[float, float] | None = None
    bill: float | None = None
    wear: float | None = None
    gap: float | None = None
    chance: float | None = None
    seeds: int | None = None
    run_seconds: float | None = None
    training_seconds: float | None = None
    training_steps: float | None = None
    result: Result | None = None  # on one task
    draws: Floats | None = field(default=None, repr=False)
    parts: tuple["Row | None", ...] = ()  # overall, the row on each task


@dataclass(frozen=True, eq=False)
class Ranking:
    """The rows on one task, or overall, where `task` and `panel` are None."""

    name: str
    rows: tuple[Row, ...]
    task: Task | None = None
    span: str | None = None
    panel: Panel | None = None

    def has(self, figure: str) -> bool:
        """Whether any row has a value for this field of `Row`."""
        return any(getattr(row, figure) is not None for row in self.rows)


def rank(competitors: Sequence[Competitor]) -> list[Ranking]:
    """A ranking for each task, after an overall one if there are several."""
    contests: dict[tuple[Task, str], dict[Competitor, Result]] = {}
    for competitor in competitors:
        for result in competitor.results:
            contests.setdefault((result.source, result.span), {})[competitor] = result
    order = {name: place for place, name in enumerate(TASKS)}
    rankings: list[Ranking] = []
    for task, span in sorted(contests, key=lambda key: order.get(key[0].name, len(order))):
        name = task.name
        if name in (OVERALL, *(ranking.name for ranking in rankings)):  # site files may share one
            name = f"{name} ({len(rankings) + 1})"
        rankings.append(_on_task(name, contests[task, span]))
    if len(rankings) < 2:
        return rankings
    rows = (_overall_row(competitor, rankings) for competitor in competitors)
    return [Ranking(OVERALL, _in_order(rows)), *rankings]


def _on_task(name: str, results: dict[Competitor, Result]) -> Ranking:
    named = {competitor.name: result for competitor, result in results.items()}
    first = next(iter(results.values()))
    panel = Panel.of(first, named.get(ORACLE))
    rival = panel.costs(named[RIVAL]) if RIVAL in named else None
    rows = (_task_row(competitor, result, panel, rival) for competitor, result in results.items())
    return Ranking(name, _in_order(rows), first.source, first.span, panel)


def _task_row(competitor: Competitor, result: Result, panel: Panel, rival: Floats | None) -> Row:
    costs, best = panel.costs(result), sum(each.oracle for each in result.yardsticks)
    draws = chance = None
    if panel.idle.size > 1:
        if result.score is not None and competitor.name != ORACLE:
            stream = f"{competitor.name} on {result.task}"
            draws = bootstrap.resampled_scores(panel.idle, panel.oracle, costs, stream)
        if rival is not None and competitor.name != RIVAL:
            chance = bootstrap.chance_of_beating(costs, rival)
    entry = competitor.entry
    runs = next(r.runs for r in entry.results if r.task == result.task) if entry else ()
    return Row(
        competitor,
        competitor.group([result]),
        result.seen_data,
        score=result.score,
        interval=None if draws is None else bootstrap.interval(draws),
        bill=result.bill,
        wear=result.wear,
        gap=(result.bill + result.wear - best) / abs(best) if abs(best) > 1e-9 else None,
        chance=chance,
        seeds=len(result.runs),
        run_seconds=_mean(run.run_seconds for run in runs) if entry else result.seconds,
        training_seconds=_mean(run.training_seconds for run in runs),
        training_steps=_mean(run.training_steps for run in runs),
        result=result,
        draws=draws,
    )


def _overall_row(competitor: Competitor, rankings: Sequence[Ranking]) -> Row:
    """Each task counts the same, except that one on which nothing can be saved doesn't count."""
    parts = tuple(
        next((row for row in ranking.rows if row.competitor is competitor), None)
        for ranking in rankings
    )
    rows = [row for row in parts if row]
    if len(rows) < len(parts):
        return Row(competitor, Group.INCOMPLETE, competitor.seen_data, parts=parts)
    scored = [row for row in rows if row.score is not None]
    draws = [row.draws for row in scored if row.draws is not None]
    has_draws = draws and len(draws) == len(scored)
    return Row(
        competitor,
        competitor.group([row.result for row in rows if row.result]),
        competitor.seen_data,
        score=_mean(row.score for row in scored),
        interval=bootstrap.interval(np.mean(draws, axis=0)) if has_draws else None,
        gap=_mean(row.gap for row in rows),
        chance=_mean(row.chance for row in rows),
        seeds=min(row.seeds or 1 for row in rows),
        run_seconds=_total(row.run_seconds for row in rows),
        training_seconds=_total(row.training_seconds for row in rows),
        training_steps=_total(row.training_steps for row in rows),
        parts=parts,
    )


def _total(values: Iterable[float | None]) -> float | None:
    """None unless every value is known."""
    given = list(values)
    return None if not given or None in given else sum(value or 0 for value in given)


def _mean(values: Iterable[float | None]) -> float | None:
    given = list(values)
    return None if _total(given) is None else fmean(value or 0 for value in given)


def _in_order(rows: Iterable[Row]) -> tuple[Row, ...]:
    """By group and then best first. Equal scores share a rank."""

    def merit(row: Row) -> float:
        return round(row.score or 0, 6)

    ordered = sorted(rows, key=lambda r: (list(Group).index(r.group), -merit(r), r.bill or 0))

    def place(row: Row) -> int | None:
        if row.score is None or row.group is Group.REFERENCE:
            return None
        return 1 + sum(other.group is row.group and merit(other) > merit(row) for other in ordered)

    return tuple(replace(row, rank=place(row)) for row in ordered)
