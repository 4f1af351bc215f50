"""The stored actions of one task, and the result that replaying them gives."""

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError, deserialize

from pvbess_bench.harness import scoring
from pvbess_bench.harness.results import Result
from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import listed
from pvbess_gym.tasks.task import Task

SPAN = "test"

Actions = dict[str, Floats]  # for each site's name, AC kW as (runs, test steps in order of time)


def scored_steps(task: Task) -> dict[str, Ints]:
    """For each site's name, the numbers of its test steps."""
    return {site.name: np.flatnonzero(site.split_mask(SPAN)) for site in task.sites}


def actions_of(result: Result) -> Actions:
    runs = [result.power_kw(number) for number in range(len(result.runs))]
    actions = {}
    for index, site in enumerate(result.source.sites):
        episodes = [n for n, each in enumerate(result.yardsticks) if each.site == index]
        actions[site.name] = np.array([np.concatenate([run[n] for n in episodes]) for run in runs])
    return actions


def encode(actions: Actions) -> bytes:
    return safetensors.numpy.save({name: kw.astype("<f4") for name, kw in actions.items()})


def decode(content: bytes, task: Task, runs: int) -> Actions:
    try:
        tensors = dict(deserialize(content))  # type: ignore[no-untyped-call]
    except SafetensorError as error:
        raise InputError(f"it is truncated, or not a safetensors file: {error}.") from error
    steps = scored_steps(task)
    if set(tensors) != set(steps):
        raise InputError(
            f"it has actions for {listed(sorted(tensors)) or 'no site'}, but the sites of "
            f"{task.name} are {listed(list(steps))}."
        )
    actions = {}
    for name, tensor in tensors.items():
        shape = (runs, len(steps[name]))
        if (tensor["dtype"], tuple(tensor["shape"])) != ("F32", shape):
            raise InputError(
                f"{name} needs F32 actions of (runs, steps) = {shape}, but has {tensor['dtype']} "
                f"of {tuple(tensor['shape'])}."
            )
        values = np.frombuffer(tensor["data"], "<f4").reshape(shape)
        if not np.isfinite(values).all():
            raise InputError(f"{name} has actions that are not finite numbers.")
        actions[name] = values.astype(float)
    return actions


def replay(name: str, task: Task, actions: Actions, seen_data: bool = False) -> Result:
    steps = scored_steps(task)
    episodes = []  # each is (runs, steps)
    for index, period in scoring.episodes(task, SPAN):
        site = task.sites[index].name
        episodes.append(actions[site][:, slice(*np.searchsorted(steps[site], period))])
    runs = tuple(scoring.replay(task, SPAN, power_kw) for power_kw in zip(*episodes, strict=True))
    return scoring.judge(name, task, SPAN, scoring.Played(runs, 0.0), seen_data=seen_data)
