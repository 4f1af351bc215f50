"""The rankings as CSV and JSON: one record for each agent on each task, and overall."""

import csv
import io
import json
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from pvbess_bench.harness.contestants import RIVALS
from pvbess_bench.leaderboard.ranking import Ranking, Row
from pvbess_bench.output.text import cell, printable

FORMAT_VERSION = 1


def _record(ranking: Ranking, row: Row) -> dict[str, Any]:
    entry = row.competitor.entry
    low, high = row.interval or (None, None)
    return {
        "task": ranking.name,
        "span": ranking.span,
        "agent": row.competitor.name,
        "group": row.group,
        "rank": row.rank,
        "mark": row.competitor.mark,
        "seen_data": row.seen_data,
        "score": row.score,
        "score_low": low,
        "score_high": high,
        "bill": row.bill,
        "wear": row.wear,
        "gap_to_oracle": row.gap,
        "chance_of_beating_periodic_mdp": row.chances.get(RIVALS["classic"]),
        "seeds": row.seeds,
        "run_seconds": row.run_seconds,
        "training_seconds": row.training_seconds,
        "training_steps": row.training_steps,
        "author": entry and entry.author,
        "link": entry and entry.link,
        "method": entry and entry.method,
        "agent_version": entry and entry.agent.version,
        "training_data": entry and entry.training_data.description,
        "validation_score": row.validation,
        "shared_rank": row.shared_rank,
        "tied_with": ", ".join(row.tied_with),
        "chance_of_beating_periodic_mdp_plus": row.chances.get(RIVALS["field"]),
    }


def records(rankings: Sequence[Ranking]) -> list[dict[str, Any]]:
    return [_record(ranking, row) for ranking in rankings for row in ranking.rows]


def as_json(rankings: Sequence[Ranking]) -> str:
    head = {"format_version": FORMAT_VERSION, "pvbess_gym": version("pvbess-gym")}
    return json.dumps(head | {"rows": records(rankings)}, indent=1, allow_nan=False) + "\n"


def as_csv(rankings: Sequence[Ranking]) -> str:
    rows, text = records(rankings), io.StringIO()
    # Quoted, so that a spreadsheet that splits at ; doesn't start a new cell inside a name.
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(rows[0])
    for row in rows:
        writer.writerow(cell(printable(v)) if isinstance(v, str) else v for v in row.values())
    return text.getvalue()
