"""The stored actions of some of a task's test episodes, and the steps that replaying them gives."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import safetensors.numpy

from pvbess_bench.harness import scoring
from pvbess_bench.harness.results import Result
from pvbess_bench.leaderboard import episodes
from pvbess_bench.leaderboard.contents.tensors import read_tensors
from pvbess_bench.leaderboard.episodes import TEST
from pvbess_gym.common.arrays import Floats
from pvbess_gym.envs.rollout import run_episode
from pvbess_gym.tasks.task import Task

Actions = Mapping[int, Floats]  # for each episode's number, AC kW as (runs, steps)


def stored_episodes(task: Task, kind: str, format_version: int) -> list[int]:
    """An agent that can be run again needs actions only for the viewer."""
    is_whole = kind == "actions" or format_version == 1
    return episodes.every(task, TEST) if is_whole else episodes.shown(task)


def _lengths(task: Task, numbers: Sequence[int]) -> dict[str, dict[int, int]]:
    """For each site's name, the steps in each of its episodes among `numbers`."""
    part, sites = task.of(TEST), dict[str, dict[int, int]]()
    every = scoring.episodes(part, TEST)
    for number in numbers:
        site, (start, stop) = every[number]
        sites.setdefault(part.sites[site].name, {})[number] = stop - start
    return sites


def encode(result: Result, numbers: Sequence[int]) -> bytes:
    def power_kw(seed: int, number: int) -> Floats:
        site = result.source.sites[result.yardsticks[number].site]
        return np.asarray(result.steps(seed, number)["battery_kwh"] / site.step_hours)

    seeds = range(len(result.runs))
    tensors = {
        name: np.array([np.concatenate([power_kw(seed, n) for n in own]) for seed in seeds], "<f4")
        for name, own in _lengths(result.source, numbers).items()
    }
    return safetensors.numpy.save(tensors)


def decode(content: bytes, task: Task, numbers: Sequence[int], runs: int) -> Actions:
    sites = _lengths(task, numbers)
    shapes = {name: (runs, sum(own.values())) for name, own in sites.items()}
    actions: dict[int, Floats] = {}
    for name, power_kw in read_tensors(content, shapes, "F32", "actions", task.name).items():
        ends = np.cumsum(list(sites[name].values()))
        actions |= zip(sites[name], np.split(power_kw, ends[:-1], axis=1), strict=True)
    return actions


def blank(name: str, task: Task, runs: int) -> Result:
    """A test result with no costs yet, for `replay` to fill."""
    yardsticks = episodes.yardsticks(task, TEST)
    return Result.from_costs(name, task, TEST, yardsticks, np.zeros((runs, len(yardsticks))))


def replay(result: Result, actions: Actions) -> Result:
    """The result, with each episode that has actions replaced by their replay."""
    runs = [list(run) for run in result.runs]
    for number, power_kw in actions.items():
        site, period, *_ = result.yardsticks[number]
        for run, own_kw in zip(runs, power_kw, strict=True):
            run[number] = run_episode(result.source, TEST, site, period, own_kw)
    return replace(result, runs=tuple(map(tuple, runs)))
