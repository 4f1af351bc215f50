"""The stored costs of a task: for each span and site, (runs, months, 2) of bill and wear."""

from collections.abc import Sequence

import numpy as np
import safetensors.numpy

from pvbess_bench.harness.results import Result
from pvbess_bench.leaderboard import episodes
from pvbess_bench.leaderboard.contents.tensors import read_tensors
from pvbess_gym.common.arrays import Floats
from pvbess_gym.common.errors import InputError
from pvbess_gym.tasks.task import Task

_LARGEST = 1e12  # past any bill, and small enough that sums stay finite


def _keys(task: Task, span: str) -> dict[str, list[int]]:
    sites = task.of(span).sites
    return {f"{span}/{sites[n].name}": own for n, own in episodes.by_site(task, span).items()}


def encode(task: Task, results: Sequence[Result]) -> bytes:
    tensors: dict[str, Floats] = {}
    for result in results:
        parts = np.stack([result.costs - result.wears, result.wears], axis=-1)
        keys = _keys(task, result.span)
        tensors |= {key: np.ascontiguousarray(parts[:, own], "<f8") for key, own in keys.items()}
    return safetensors.numpy.save(tensors)


def decode(content: bytes, name: str, task: Task, spans: Sequence[str], runs: int) -> list[Result]:
    """A result with no steps for each span."""
    keys = {span: _keys(task, span) for span in spans}
    shapes = {key: (runs, len(own), 2) for span in spans for key, own in keys[span].items()}
    tensors, results = read_tensors(content, shapes, "F64", "costs", task.name), []
    for span in spans:
        parts = np.concatenate([tensors[key] for key in keys[span]], axis=1)
        if np.abs(parts).max() > _LARGEST:
            raise InputError(f"it has {span} costs above {_LARGEST:g}.")
        yardsticks = episodes.yardsticks(task, span)
        results.append(
            Result.from_costs(name, task, span, yardsticks, parts.sum(axis=-1), parts[..., 1])
        )
    return results
