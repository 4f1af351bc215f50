"""Measure how far honest agents' leads shrink on twins, and store the thresholds that follow.

    python scripts/calibrate_twins.py               # every task
    python scripts/calibrate_twins.py homes field   # only these tasks and suites

Run it when the planner or the twins change. It rewrites `checks/calibration.json` after each task,
and the table between `<!-- twins -->` and `<!-- /twins -->` in docs/leaderboard.md.
"""

import argparse
import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pvbess_agents.inference.shipped import ALGORITHMS, shipped_paths
from pvbess_bench.harness.contestants import resolve
from pvbess_bench.harness.jobs import Job
from pvbess_bench.leaderboard import built_in, episodes
from pvbess_bench.leaderboard.checks.memorising import (
    CALIBRATION,
    PLANNER,
    Check,
    Leads,
    by_twin,
    measure,
)
from pvbess_bench.leaderboard.checks.trials import in_place
from pvbess_bench.leaderboard.checks.twins import KINDS, USUAL_SEED, make_twins
from pvbess_bench.leaderboard.sources.agents import released_tasks
from pvbess_gym.common.errors import AgentError, InputError
from pvbess_gym.common.files import write_atomically
from pvbess_gym.tasks.registry import TASKS
from pvbess_gym.tasks.task import Task

DOCS = Path(__file__).resolve().parents[1] / "docs/leaderboard.md"
TABLE = re.compile(r"(?<=<!-- twins -->\n).*?(?=<!-- /twins -->)", re.DOTALL)
RULES = ("idle", "self-consumption", "peak-shaving")
TWIN_SEEDS = (USUAL_SEED, 1, 2)
MARGIN = 2.0  # over the largest change of an honest lead, up or down
LEAST = 0.01  # honest agents of other kinds may swing more than these


def honest_leads(task: Task, check: Check) -> Iterator[Leads]:
    """Of the rules, and of each seed of each shipped learner, since an entry may have only one."""
    for name in (*RULES, *(name for name in ALGORITHMS if shipped_paths(name, task.name))):
        contestant = in_place(resolve(name, task))
        trials = check.twins.original, check.twins.trial
        runs = [episodes.run_one(Job(contestant, *trial), oracle=False).costs for trial in trials]
        yield from map(check.leads, by_twin(*runs).swapaxes(0, 1))


def calibrate(task: Task) -> dict[str, Any]:
    all_twins = [make_twins(task, episodes.TEST, seed) for seed in TWIN_SEEDS]
    checks = [Check(twins, measure(twins)) for twins in all_twins]
    leads = [each for check in checks for each in honest_leads(task, check)]
    largest = {
        kind: max(abs(each.original - each.on_twins[kind]) / each.room for each in leads)
        for kind in KINDS
    }
    return {
        "honest_runs": len(leads),
        "largest_honest_changes": {kind: round(change, 4) for kind, change in largest.items()},
        "thresholds": {k: round(max(MARGIN * change, LEAST), 3) for k, change in largest.items()},
        "days": round(checks[0].twins.days),
        "usual_costs": checks[0].costs.round(4).tolist(),
    }


def table(tasks: dict[str, Any]) -> str:
    lines = ["| Task | Rescaled twins | Moved twins | Honest runs |", "|---|--:|--:|--:|"]
    for name, stored in tasks.items():
        thresholds = " | ".join(f"{stored['thresholds'][kind]:.3f}" for kind in KINDS)
        lines.append(f"| `{name.removesuffix('-v0')}` | {thresholds} | {stored['honest_runs']} |")
    return "\n".join(lines) + "\n"


def store(name: str, calibrated: dict[str, Any]) -> None:
    found = json.loads(CALIBRATION.read_text(encoding="utf-8")) | {name: calibrated}
    tasks = {each: found[each] for each in TASKS if each in found}
    lines = (f"{json.dumps(each)}: {json.dumps(stored)}" for each, stored in tasks.items())
    write_atomically(CALIBRATION, "{\n" + ",\n".join(lines) + "\n}\n")
    write_atomically(DOCS, TABLE.sub(table(tasks), DOCS.read_text(encoding="utf-8")))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("tasks", nargs="*", metavar="TASK")
    version = built_in.installed_version(PLANNER, ())
    for task in released_tasks(parser.parse_args().tasks or TASKS):
        calibrated = {"planner_version": version} | calibrate(task)
        store(task.name, calibrated)
        print(f"{task.name}: {calibrated['thresholds']}", flush=True)


if __name__ == "__main__":
    try:
        main()
    except (InputError, AgentError) as error:
        sys.exit(f"Error: {error}")
