"""A sweep's results as tidy tables: a row for each case, and a column for each axis and figure."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from pvbess_bench.harness.lifetime import Lifetime, appraise
from pvbess_bench.harness.results import score
from pvbess_bench.sweep.cases import Case, Study
from pvbess_bench.sweep.jobs import WEIGHTS, Figures, Training
from pvbess_bench.sweep.run import Sweep
from pvbess_bench.sweep.spec import Settings, points

NOT_RUN = "Not run yet."
_PARTS = ("battery", "pv", "total")
_SCORE_COLUMNS = ("bill", "wear", "saving", "score")
_LIFETIME_COLUMNS = (
    *(f"{part}_{name}" for part in _PARTS for name in ("price", "saving", "payback_years", "npv")),
    "capacity_left",
)

Row = dict[str, Any]


class Tables(NamedTuple):
    """`years` has a row for each year of each case, and is None without lifetime results."""

    results: pd.DataFrame
    years: pd.DataFrame | None


def _terms(study: Study) -> list[Settings]:
    return points(study.file.lifetime.axes) if study.file.lifetime else [{}]


def axis_columns(study: Study) -> list[str]:
    """The columns that say which case a row is, other than `task`, `span`, `agent` and `seed`."""
    settings = dict.fromkeys(key for case in study.cases for key in case.settings)
    return [*settings, *(f"lifetime.{key}" for key in _terms(study)[0])]


def figure_columns(study: Study) -> list[str]:
    return [*(_LIFETIME_COLUMNS if study.file.lifetime else _SCORE_COLUMNS), "seconds"]


def make_tables(sweep: Sweep) -> Tables:
    study = sweep.study
    rows, lives = zip(*(pair for case in study.cases for pair in _rows(sweep, case)), strict=True)
    names, figures = ["task", "span", "agent", "seed", *axis_columns(study)], figure_columns(study)
    trained = ["train_seconds", "weights"] if study.file.train else []
    columns = [*names, *figures, "seen_data", *trained, "key", "error"]
    # As objects, the values of the axes keep their types.
    results = pd.DataFrame(list(rows), columns=columns, dtype=object)
    results = results.astype(dict.fromkeys(figures, float))
    if not study.file.lifetime:
        return Tables(results, None)
    yearly = {row: life.table for row, life in enumerate(lives) if life}
    years = pd.concat(yearly).droplevel(1) if yearly else pd.DataFrame()
    return Tables(results, results[names].join(years, how="inner").reset_index(drop=True))


def _rows(sweep: Sweep, case: Case) -> Iterator[tuple[Row, Lifetime | None]]:
    *_, job = jobs = sweep.jobs_of(case)
    row: Row = {"task": case.variant.name, "span": case.span, "agent": case.agent}
    row |= {key: _cell(value) for key, value in case.settings.items()}
    row |= {"seed": case.seed, "key": job.key}
    if isinstance(jobs[0], Training) and (training := sweep.look_up(jobs[0])):
        weights = sweep.store.file(jobs[0].key, WEIGHTS).relative_to(sweep.store.path)
        row |= {"train_seconds": round(training.seconds, 3), "weights": weights.as_posix()}
    if figures := sweep.look_up(job):
        row |= {"seconds": round(figures.seconds, 3), "seen_data": figures.seen_data}
        row |= _scores(sweep, case, figures)
    else:
        row["error"] = sweep.errors.get(job.key, NOT_RUN)
    for terms in _terms(sweep.study):
        life = None
        if figures and case.years:
            life = appraise(case.variant.task, case.agent, figures.years, **terms)
        shown = {f"lifetime.{key}": value for key, value in terms.items()}
        yield row | shown | (_returns(life) if life else {}), life


def _cell(value: object) -> object:
    """Lists, tables and dates become text."""
    if isinstance(value, list | dict):
        return json.dumps(value, default=str, ensure_ascii=False)
    return value if isinstance(value, int | float | str) else str(value)


def _scores(sweep: Sweep, case: Case, figures: Figures) -> Row:
    if case.reference is None:
        return {}
    row: Row = {"bill": sum(figures.costs) - figures.wear, "wear": figures.wear}
    if reference := sweep.look_up(case.reference):
        saving = sum(each.idle for each in reference.yardsticks) - sum(figures.costs)
        return row | {"saving": saving, "score": score(reference.yardsticks, figures.costs)}
    error = sweep.errors.get(case.reference.key)
    return row | {"error": f"No score, as the oracle failed: {error}" if error else NOT_RUN}


def _returns(life: Lifetime) -> Row:
    row: Row = {"capacity_left": life.capacity_left}
    for part, each in zip(_PARTS, (life.battery, life.pv, life.total), strict=True):
        row |= {f"{part}_{name}": getattr(each, name) for name in ("price", "payback_years", "npv")}
        row[f"{part}_saving"] = sum(each.savings)
    return row
