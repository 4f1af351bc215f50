"""The static page. `index.html` holds its own styles, scripts and data, and requests nothing."""

import base64
import hashlib
import math
from collections.abc import Iterable, Sequence
from datetime import date
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

import jinja2
from markupsafe import Markup

from pvbess_agents.inference.shipped import METHODS
from pvbess_baselines.registry import BASELINES
from pvbess_bench.harness.contestants import RIVALS
from pvbess_bench.harness.results import Result
from pvbess_bench.leaderboard.checks.rerun import TOLERANCES
from pvbess_bench.leaderboard.competitor import Competitor
from pvbess_bench.leaderboard.ranking import OVERALL, OVERALL_FIELD, Ranking, rank
from pvbess_bench.output.text import printable
from pvbess_bench.page import downloads
from pvbess_bench.page.weeks import viewer_data
from pvbess_bench.statistics import bootstrap
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.files import check_writable, write_atomically

_FILES = ("index.html", "results.csv", "results.json")
_SIGNATURE = b'<meta name="generator" content="pvbess-gym'
_TASKS = {
    OVERALL_FIELD: "Learners are trained on some measured sites, and all are scored on other "
    "sites in a later year",
    "sydney-v0": "Measured homes under time-of-use prices, with a small export credit",
    "sydney-demand-v0": "The same homes under a flat price and a charge on the evening peak",
    "cambridge-v0": "Measured university buildings under day-ahead prices, with wear",
    "cambridge-demand-v0": "The same buildings under four demand charges",
    "hotel-v0": "A large hotel under time-of-use prices",
    "hotel-demand-v0": "The hotel with demand charges, where one bad hour sets the month's bill",
    "homes-v0": "Five measured homes under time-of-use prices, with no export credit",
    "homes-dynamic-v0": "The five homes under day-ahead prices, with paid exports and wear",
}
_METHODS = {name: baseline.method for name, baseline in BASELINES.items()} | METHODS


def check_out(out: Path) -> None:
    """Refuse a folder in which the page would replace files that no earlier page wrote."""
    paths = [out / name for name in _FILES]
    for path in paths:
        check_writable(path)
    if paths[0].is_file():
        with paths[0].open("rb") as index:
            if _SIGNATURE in index.read(1000):
                return
    for path in paths:
        if path.exists():
            raise InputError(
                f"{path} exists, and is no part of a results page. Choose another --out."
            )


def write_results_page(results: Sequence[Result], out: Path) -> Path:
    """Write the page for the results of one `bench` run, and return its `index.html`."""
    names = dict.fromkeys(result.agent for result in results)
    competitors = [Competitor(n, tuple(r for r in results if r.agent == n)) for n in names]
    return write_page(rank(competitors), out)


def write_page(rankings: Sequence[Ranking], out: Path, *, series: bool = True) -> Path:
    """Write `index.html`, `results.csv` and `results.json`, and return the first.

    Without `series`, for sites that are kept private, the page has neither their data nor names.
    """
    check_out(out)
    tables = {
        "results.csv": downloads.as_csv(rankings),
        "results.json": downloads.as_json(rankings),
    }
    write_atomically(out / "index.html", _render(rankings, tables, series))
    for name, text in tables.items():
        write_atomically(out / name, text)
    return out / "index.html"


def _render(rankings: Sequence[Ranking], tables: dict[str, str], series: bool) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"text": printable, "duration": duration}
    sites = viewer_data(rankings) if series else []
    scripts = ("rankings.js", "chart.js", "weeks.js") if sites else ("rankings.js",)
    script = "\n".join(map(_asset, scripts))
    competitors = list(dict.fromkeys(row.competitor for each in rankings for row in each.rows))
    return environment.get_template("page.html").render(
        rankings=rankings,
        entries=[competitor for competitor in competitors if competitor.entry],
        anchors={competitor: f"entry-{n}" for n, competitor in enumerate(competitors)},
        titles=_titles(rankings),
        suites={each.task.suite for each in rankings if each.task and each.task.builtin},
        series=series,
        axis_start=_axis_start,
        spread_start=_spread_start,
        methods=_METHODS,
        task_texts=_TASKS,
        rivals=RIVALS,
        draws=bootstrap.DRAWS,
        few_episodes=bootstrap.FEW_EPISODES,
        tolerances=TOLERANCES,
        version=version("pvbess-gym"),
        today=date.today(),
        data={"sites": sites, "downloads": tables},
        style=Markup(_asset("page.css")),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _asset(name: str) -> str:
    return (files(__package__) / "templates" / name).read_text(encoding="utf-8")


def _titles(rankings: Sequence[Ranking]) -> dict[Ranking, str]:
    overall = {OVERALL_FIELD: "Field suite", OVERALL: "Overall"}
    if rankings[0].name == OVERALL_FIELD:
        rest = [part.task for each in rankings if each.name == OVERALL for part in each.parts]
        classic = all(task and task.builtin for task in rest)
        overall[OVERALL] = "Classic suite" if classic else "Other tasks"
    return {each: each.name if each.task else overall[each.name] for each in rankings}


def _axis_start(ranking: Ranking) -> float:
    return _start_for(row.interval[0] if row.interval else row.score or 0 for row in ranking.rows)


def _spread_start(ranking: Ranking) -> float:
    rows = [row for part in ranking.parts or [ranking] for row in part.rows]
    return _start_for(score for row in rows for score in row.site_scores.values())


def _start_for(scores: Iterable[float]) -> float:
    """0, or as low as -0.5 for scores below idle. One ruinous agent mustn't squeeze the rest."""
    return max(min(math.floor(min(scores, default=0) * 4 + 0.01) / 4, 0.0), -0.5)


def duration(seconds: float) -> str:
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.{int(seconds < 10 * size)}f} {unit}"
    return "<0.1 s" if seconds < 0.1 else f"{seconds:.{int(seconds < 10)}f} s"
