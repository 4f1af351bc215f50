"""An entry against its own files: its figures must follow from its costs and its actions."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pvbess_bench.harness.results import Result
from pvbess_bench.leaderboard.contents import actions, costs, networks
from pvbess_bench.leaderboard.entry import Entry, TaskResult
from pvbess_bench.leaderboard.episodes import TEST, VALIDATION
from pvbess_bench.leaderboard.folder import ENTRY_FILE
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import quoted, reading
from pvbess_gym.tasks.load import load_task
from pvbess_gym.tasks.registry import TASKS

# An entry rounds what it states, and the oracle's bill has its solver's last digits.
_STATED_TOLERANCES = {"score": 1e-5, "validation score": 1e-5, "bill": 1e-3, "wear": 1e-3}
_BELOW_ORACLE = 1e-4  # of what the oracle saves in the month


def replay(folder: Path, entry: Entry, stated: TaskResult) -> dict[str, Result]:
    """The results by span. Validation is there only if the entry has it."""
    if stated.task not in TASKS:  # first, since `load_task` would open a path
        raise InputError(
            f"wrong task or task version: it is for {quoted(stated.task)}, and this pvbess-gym has "
            f"{', '.join(TASKS)}. Scores of different versions can't be compared."
        )
    task, runs = load_task(stated.task), len(stated.runs)
    saw_test, options = check_weights(folder, entry, stated)
    numbers = actions.stored_episodes(task, entry.agent.kind, entry.format_version)
    with reading(path := folder / stated.actions.path):
        taken = actions.decode(path.read_bytes(), task, numbers, runs)
    results = {TEST: actions.blank(entry.name, task, runs)}
    if stated.costs:
        spans = [TEST] if stated.validation_score is None else [TEST, VALIDATION]
        with reading(path := folder / stated.costs.path):
            stored = costs.decode(path.read_bytes(), entry.name, task, spans, runs)
            results = dict(zip(spans, stored, strict=True))
    replayed = actions.replay(results[TEST], taken)
    if stated.costs:
        with reading(path):
            _check_months(results[TEST], replayed)
            for result in results.values():
                _check_possible(result)
    seen_data = saw_test or entry.training_data.includes_test_months
    results[TEST] = replace(replayed, seen_data=seen_data, options=options)
    with reading(folder / ENTRY_FILE):
        _check_figures(stated, results)
    return results


def check_weights(folder: Path, entry: Entry, stated: TaskResult) -> tuple[bool, dict[str, Any]]:
    """Whether the weights saw the test months, and the options. The files' own word counts."""
    digests, infos = set(), []
    for file in (run.weights for run in stated.runs if run.weights):
        network = networks.load_network(folder / file.path)
        digests.add(networks.digest(network))
        infos.append(network.info)
    if not infos:
        return False, dict(stated.options)
    if len(digests) < len(infos):  # which would narrow the interval
        raise InputError(f"two runs have the same weights on {stated.task}.")
    options = networks.shared_options(infos, stated.task).to_dict()
    if entry.format_version > 1 and options != stated.options:
        raise InputError(
            f"it states the options {stated.options} on {stated.task}, but its weights have "
            f"{options}. Submit the agent again."
        )
    return networks.saw_test_months(infos), options


def _month(result: Result, run: int, number: int) -> str:
    each = result.yardsticks[number]
    site = result.source.sites[each.site]
    month = site.clock[each.period.start].astype("datetime64[M]")
    return f"run {run + 1} at {site.name} in {month}"


def _check_months(stored: Result, replayed: Result) -> None:
    for name, figure in (("cost", "costs"), ("wear", "wears")):
        given, found = getattr(stored, figure), getattr(replayed, figure)
        for run, number in np.argwhere(np.abs(given - found) > _STATED_TOLERANCES["bill"]):
            raise InputError(
                f"the {name} of {_month(stored, run, number)} is stated as "
                f"{given[run, number]:.4f}, but replaying its actions gives "
                f"{found[run, number]:.4f}. Submit the agent again."
            )


def _check_possible(result: Result) -> None:
    """This is all that can be said of a month without actions, until the agent is run again."""
    idle, oracle = np.array([(each.idle, each.oracle) for each in result.yardsticks]).T
    least = oracle - _BELOW_ORACLE * (idle - oracle) - _STATED_TOLERANCES["bill"]
    for run, number in np.argwhere(result.costs < least):
        raise InputError(
            f"the cost of {_month(result, run, number)} is stated as "
            f"{result.costs[run, number]:.4f}, which is below the oracle's {oracle[number]:.4f}."
        )


def _check_figures(stated: TaskResult, results: dict[str, Result]) -> None:
    source = "its stored costs give" if stated.costs else "replaying its actions gives"

    def compare(place: str, name: str, given: float, found: float | None) -> None:
        if not abs(given - (found or 0)) <= _STATED_TOLERANCES[name]:
            raise InputError(
                f"the {name} of {place} is stated as {given}, but {source} {found or 0:.6f}. "
                "Submit the agent again."
            )

    compare(stated.task, "score", stated.score, results[TEST].score)
    if stated.validation_score is not None:
        compare(stated.task, "validation score", stated.validation_score, results[VALIDATION].score)
    for number, run in enumerate(stated.runs):
        one, place = results[TEST].of_seed(number), f"run {number + 1} on {stated.task}"
        for name in ("score", "bill", "wear"):
            compare(place, name, getattr(run, name), getattr(one, name))
