"""From results to the rows of a ranking, for each task and overall."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean

import numpy as np

from pvbess_bench.harness import comparison
from pvbess_bench.harness.contestants import ORACLE, RIVALS
from pvbess_bench.harness.results import Result
from pvbess_bench.leaderboard.competitor import Competitor, Group
from pvbess_bench.statistics import bootstrap
from pvbess_bench.statistics.panel import Panel
from pvbess_gym.common.arrays import Floats
from pvbess_gym.tasks.registry import SUITES
from pvbess_gym.tasks.task import Task

OVERALL = "overall"
OVERALL_FIELD = "overall-field"


@dataclass(frozen=True, eq=False)
class Row:
    """A competitor in one ranking. A figure is None where it is undefined or wasn't declared.

    Money, steps and seconds are for one seed. `gap` is the cost above the oracle's, as a share of
    it, and `chances` are those of beating each of `RIVALS` in one month at one site. `rank` goes
    by score alone. `shared_rank` is the rank of the row that leads its tie, if it is in one, and
    `tied_with` names all the rows of its group that a paired interval can't separate from it.
    """

    competitor: Competitor
    group: Group
    seen_data: bool = False
    rank: int | None = None
    shared_rank: int | None = None
    tied_with: tuple[str, ...] = ()
    score: float | None = None
    validation: float | None = None
    interval: tuple[float, float] | None = None
    bill: float | None = None
    wear: float | None = None
    gap: float | None = None
    chances: Mapping[str, float] = field(default_factory=dict)
    seeds: int | None = None
    run_seconds: float | None = None
    training_seconds: float | None = None
    training_steps: float | None = None
    result: Result | None = None  # on one task
    site_scores: Mapping[str, float] = field(default_factory=dict)  # on one task
    draws: Floats | None = field(default=None, repr=False)
    parts: tuple["Row | None", ...] = ()  # overall, the row on each task


@dataclass(frozen=True, eq=False)
class Ranking:
    """The rows on one task, or overall, where `parts` takes the place of `task`."""

    name: str
    rows: tuple[Row, ...]
    task: Task | None = None
    span: str | None = None
    panel: Panel | None = None  # of any one row, for its sites and months
    parts: tuple["Ranking", ...] = ()

    @property
    def rival(self) -> str | None:
        """The opponent that the page shows: that of the suite, or else the one that was run."""
        task = self.task or self.parts[0].task
        names = [RIVALS[task.suite] if task else "", *RIVALS.values()]
        return next((name for name in names if any(name in r.chances for r in self.rows)), None)

    def has(self, figure: str) -> bool:
        """Whether any row has a value for this field of `Row`."""
        return any(getattr(row, figure) is not None for row in self.rows)


def rank(competitors: Sequence[Competitor]) -> list[Ranking]:
    """A ranking for each task, after an overall one if there are several.

    The field suite's tasks come first, with an overall ranking of their own.
    """
    contests: dict[tuple[Task, str], dict[Competitor, Result]] = {}
    for competitor in competitors:
        for result in competitor.results:
            contests.setdefault((result.source, result.span), {})[competitor] = result
    order = {name: place for place, name in enumerate(SUITES["field"] + SUITES["classic"])}
    suites: dict[str, list[Ranking]] = {OVERALL_FIELD: [], OVERALL: []}
    names: list[str] = []
    for task, span in sorted(contests, key=lambda key: order.get(key[0].name, len(order))):
        taken = task.name in (*suites, *names)  # site files may share a name
        names.append(f"{task.name} ({len(names) + 1})" if taken else task.name)
        overall = OVERALL_FIELD if task.name in SUITES["field"] else OVERALL
        suites[overall].append(_on_task(names[-1], contests[task, span]))
    rankings = []
    for name, parts in suites.items():
        if len(parts) > 1:
            entered = {row.competitor for part in parts for row in part.rows}
            rows = (_overall_row(each, parts) for each in competitors if each in entered)
            rankings.append(Ranking(name, _in_order(rows), parts=tuple(parts)))
        rankings += parts
    return rankings


def _on_task(name: str, results: dict[Competitor, Result]) -> Ranking:
    panels = dict(zip(results, comparison.panels(list(results.values())), strict=True))
    rivals = {c.name: panel for c, panel in panels.items() if c.name in RIVALS.values()}
    rows = (_task_row(each, results[each], panels[each], rivals) for each in results)
    first = next(iter(results))
    return Ranking(name, _in_order(rows), results[first].source, results[first].span, panels[first])


def _task_row(
    competitor: Competitor, result: Result, panel: Panel, rivals: Mapping[str, Panel]
) -> Row:
    best = sum(each.oracle for each in result.yardsticks)
    draws, chances = None, {}
    if panel.cells > 1:
        if result.score is not None and competitor.name != ORACLE:
            draws = bootstrap.resampled_scores(panel, f"{competitor.name} on {result.task}")
        chances = {
            name: bootstrap.chance_of_beating(
                panel.costs[:, panel.present], rival.costs[:, panel.present]
            )
            for name, rival in rivals.items()
            if name != competitor.name
        }
    by_site = zip(panel.sites, panel.site_scores.tolist(), strict=True)
    entry = competitor.entry
    runs = next(r.runs for r in entry.results if r.task == result.task) if entry else ()
    return Row(
        competitor,
        competitor.group([result]),
        result.seen_data,
        score=result.score,
        validation=competitor.validation.get(result.task),
        interval=bootstrap.interval(draws),
        bill=result.bill,
        wear=result.wear,
        gap=(result.bill + result.wear - best) / abs(best) if abs(best) > 1e-9 else None,
        chances=chances,
        seeds=len(result.runs),
        run_seconds=_mean(run.run_seconds for run in runs) if entry else result.seconds,
        training_seconds=_mean(run.training_seconds for run in runs),
        training_steps=_mean(run.training_steps for run in runs),
        result=result,
        site_scores={site: score for site, score in by_site if not np.isnan(score)},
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
    draws = comparison.mean_draws([row.draws for row in scored])
    rivals = [name for name in RIVALS.values() if all(name in row.chances for row in rows)]
    return Row(
        competitor,
        competitor.group([row.result for row in rows if row.result]),
        competitor.seen_data,
        score=_mean(row.score for row in scored),
        validation=_mean(row.validation for row in scored),
        interval=bootstrap.interval(draws),
        gap=_mean(row.gap for row in rows),
        chances={name: fmean(row.chances[name] for row in rows) for name in rivals},
        seeds=min(row.seeds or 1 for row in rows),
        run_seconds=_total(row.run_seconds for row in rows),
        training_seconds=_total(row.training_seconds for row in rows),
        training_steps=_total(row.training_steps for row in rows),
        draws=draws,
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

    ranked: list[Row] = []
    for group in Group:
        members = [row for row in ordered if row.group is group]
        if group in (Group.REFERENCE, Group.OTHER_RULES):
            ranked += members
            continue
        places = [1 + sum(merit(other) > merit(row) for other in members) for row in members]
        members = [
            row if row.score is None else replace(row, rank=place)
            for row, place in zip(members, places, strict=True)
        ]
        ranked += _with_ties(members)
    return tuple(ranked)


def _with_ties(rows: Sequence[Row]) -> list[Row]:
    """Going down, a row joins the tie above it if it can't be separated from that tie's leader.

    Ties that ran from neighbour to neighbour could join agents that are clearly apart.
    """

    def tied(a: Row, b: Row) -> bool:
        return bool(a.rank and a.rank == b.rank) or bootstrap.cannot_separate(a.draws, b.draws)

    leaders: list[Row] = []
    for row in rows:
        leaders.append(leaders[-1] if leaders and tied(leaders[-1], row) else row)
    return [
        replace(
            row,
            shared_rank=leader.rank if leaders.count(leader) > 1 else None,
            tied_with=tuple(r.competitor.name for r in rows if r is not row and tied(r, row)),
        )
        for row, leader in zip(rows, leaders, strict=True)
    ]
