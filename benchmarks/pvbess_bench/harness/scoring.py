"""The one harness that every agent goes through, whether a rule, a planner or a network.

But for `evaluate`, each function takes `task.of(span)`, and counts sites within that.
"""

import math
import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pvbess_baselines.oracle.plan import best_plan
from pvbess_baselines.oracle.stages import Progress
from pvbess_bench.harness.contestants import Contestant, Terms, resolve_on_terms
from pvbess_bench.harness.results import Result, Run, Yardstick
from pvbess_gym.common.arrays import Floats
from pvbess_gym.common.errors import InputError, InputWarning, unknown
from pvbess_gym.envs.engine import REWARDS
from pvbess_gym.envs.episodes import episode_table
from pvbess_gym.envs.options import true_or_false, whole_number
from pvbess_gym.envs.rollout import run_episode, run_episodes
from pvbess_gym.envs.rollout.wrapped import Wrap
from pvbess_gym.kernels.records import Records
from pvbess_gym.kernels.world import Bill
from pvbess_gym.model.splits import Period
from pvbess_gym.tasks.load import TaskLike, load_task
from pvbess_gym.tasks.task import Task

SPANS = ("test", "validation", "train", "all")

Episode = tuple[int, Period]  # a site, and steps of it


class Played(NamedTuple):
    """A run for each seed, and the seconds that one took."""

    runs: tuple[Run, ...]
    seconds: float


class Reference(NamedTuple):
    """What scores on one task and span are measured against, and the oracle's own run."""

    yardsticks: tuple[Yardstick, ...]
    oracle: Played


class Optimum(NamedTuple):
    """The oracle's run through one episode, a cost that none can go below, and the time taken."""

    outcomes: Records
    least_cost: float
    seconds: float


_optima: WeakKeyDictionary[Task, dict[tuple[str, int, Period], Optimum]] = WeakKeyDictionary()


def episodes(task: Task, span: str) -> list[Episode]:
    """`(site, period)` for each episode, site by site and in order of time."""
    if span not in SPANS:
        raise unknown("span", span, SPANS)
    offsets = task.world.offsets.tolist()
    return [
        (site, Period(start - offsets[site], stop - offsets[site]))
        for _, site, start, stop in episode_table(task.world, span).tolist()
    ]


def replay(task: Task, span: str, power_kw: Sequence[Floats]) -> Run:
    """The run in which the battery is asked for `power_kw`: for each episode, AC kW a step."""
    todo = episodes(task, span)
    needed, given = [stop - start for _, (start, stop) in todo], [len(kw) for kw in power_kw]
    if given != needed:
        raise InputError(f"{task.name} has {span} episodes of {needed} steps, not {given}.")
    return tuple(
        run_episode(task, span, site, period, np.asarray(kw, dtype=float))
        for (site, period), kw in zip(todo, power_kw, strict=True)
    )


def known_optima(task: Task) -> dict[tuple[str, int, Period], Optimum]:
    """What has been solved for a `Task` so far, by span, site and period."""
    return _optima.setdefault(task, {})


def known_oracle_run(task: Task, span: str, yardsticks: Sequence[Yardstick]) -> Run | None:
    """The oracle's steps in these episodes, if all have been solved."""
    optima = [known_optima(task).get((span, each.site, each.period)) for each in yardsticks]
    return tuple(each.outcomes for each in optima if each) if all(optima) else None


def solve(
    task: Task, span: str, site: int, period: Period, progress: Progress | None = None
) -> Optimum:
    began = time.process_time()
    plan = best_plan(task, span, site, period, progress)
    return Optimum(plan.outcomes, plan.least_cost, time.process_time() - began)


def idle_yardsticks(task: Task, span: str, todo: Sequence[Episode]) -> tuple[Yardstick, ...]:
    """Yardsticks that give savings and no scores, as they lack the oracle's costs."""
    runs = (run_episode(task, span, site, p, np.zeros(p.stop - p.start)) for site, p in todo)
    return tuple(
        Yardstick(site, period, float(still["cost"].sum()), math.nan)
        for (site, period), still in zip(todo, runs, strict=True)
    )


def reference(task: Task, span: str, todo: Sequence[Episode] | None = None) -> Reference:
    """The idle and oracle costs of each episode, or of `todo`. Each is solved once for a `Task`."""
    todo, known = episodes(task, span) if todo is None else todo, known_optima(task)
    unsolved = [each for each in todo if (span, *each) not in known]
    solved = {(span, *each): solve(task, span, *each) for each in unsolved}
    remember(task, solved)
    optima = [known[span, *each] for each in todo]
    yardsticks = tuple(
        each._replace(oracle=optimum.least_cost)
        for each, optimum in zip(idle_yardsticks(task, span, todo), optima, strict=True)
    )
    run = tuple(optimum.outcomes for optimum in optima)
    return Reference(yardsticks, Played((run,), sum(optimum.seconds for optimum in optima)))


def remember(task: Task, solved: dict[tuple[str, int, Period], Optimum]) -> None:
    """Keep newly solved episodes, and warn if they aren't proven optimal."""
    known_optima(task).update(solved)
    if (gap := sum(o.outcomes["cost"].sum() - o.least_cost for o in solved.values())) >= 0.005:
        warnings.warn(
            f"{task.name}: the oracle's plan isn't proven the best under this tariff. Its bill "
            f"may be up to {gap:.2f} above the optimum. Scores use the proven lower bound.",
            InputWarning,
            stacklevel=3,
        )


def play(contestant: Contestant, task: Task, span: str) -> Played:
    """Run each seed through each episode, in this process."""
    if not contestant.controllers:
        return reference(task, span).oracle
    todo, began = episodes(task, span), time.perf_counter()
    runs = tuple(
        tuple(run_episodes(task, span, todo, controller, delay=contestant.delay))
        for controller in contestant.controllers
    )
    return Played(runs, (time.perf_counter() - began) / len(runs))


def judge(
    name: str,
    task: Task,
    span: str,
    played: Played,
    *,
    seen_data: bool = False,
    options: Mapping[str, Any] | None = None,
) -> Result:
    """Score runs of all the span's episodes against the task's reference."""
    known = reference(task, span)
    return Result(
        name,
        span,
        played.seconds,
        seen_data,
        source=task,
        yardsticks=known.yardsticks,
        oracle_run=known.oracle.runs[0],
        runs=played.runs,
        options=options or {},
    )


def bill_without_equipment(task: Task, span: str) -> Bill:
    """The bill of the load alone, with neither PV nor battery."""
    bills = (
        task.world.bill(site, start, task.sites[site].load_kwh[start:stop])
        for site, (start, stop) in episodes(task, span)
    )
    return sum(bills, Bill())


def evaluate(
    agent: Any,
    task: TaskLike,
    span: str = "test",
    action: str | None = None,
    *,
    wrap: Wrap | None = None,
    reward: str = "saving",
    observation: str | None = None,
    history_hours: int | None = None,
    foresight_hours: int | None = None,
    delay: bool | None = None,
    episode_hours: int | None = None,
    spread: bool | None = None,
    settings: Mapping[str, Any] | None = None,
    sites: Iterable[str | int] | None = None,
) -> Result:
    """Run an agent on a task, and score it against an idle battery and the oracle.

    The keywords after `wrap` are the environment's. One that is left out is as the agent's weight
    file or environment has it. Foresight, delay and a changed task show in the result's `marks`.

    Args:
        agent: An `Agent`, a built-in name, a weight file, an ONNX file, a training folder, an SB3
            model, a torch module, or a function from observation to action. A list is one agent's
            seeds. Each episode runs on a fresh copy, and a policy's `reset()` is called on that.
        task: A task's name, a site file, a task file or a `Site`.
        span: `"test"`, `"validation"`, `"train"`, or `"all"` for one episode over a site's data.
        action: The action mode of a function, a module, or a model that has no environment.
        wrap: `wrap(env)` puts the policy's wrappers around each episode's environment, and
            returns a Gymnasium environment or an SB3 `VecEnv` of one.
        reward: The reward that those wrappers see.
        observation: `"features"`, `"raw"` or `"dict"`.
        history_hours: How far the raw windows reach back.
        foresight_hours: How far ahead the true load and PV are shown.
        delay: Whether all that is shown of load and PV is one step old.
        episode_hours: It shapes only training episodes, so it changes no score.
        spread: It changes no score either: each episode is played once.
        settings: Keys of the site file to change at every site.
        sites: The sites to keep, by name or index.

    Raises:
        InputError: The arguments can't be used.
        AgentError: The agent raised or returned NaN. The message has the step and the cause.
    """
    if span not in SPANS:
        raise unknown("span", span, SPANS)
    if reward not in REWARDS:
        raise unknown("reward", reward, REWARDS)
    if not (wrap is None or callable(wrap)):
        raise InputError(f"wrap is {wrap!r}: it must be a function of an environment.")
    if episode_hours is not None:
        whole_number("episode_hours", episode_hours, 1)
    if spread is not None:
        true_or_false("spread", spread)
    options = {
        "observation": observation,
        "history_hours": history_hours,
        "foresight_hours": foresight_hours,
        "delay": delay,
    }
    given = {name: value for name, value in options.items() if value is not None}
    task = load_task(task, settings=settings, sites=sites).of(span)
    contestant = resolve_on_terms(agent, task, Terms(action, given, wrap, reward))
    played = play(contestant, task, span)
    seen_data = contestant.has_seen(span)
    return judge(
        contestant.name, task, span, played, seen_data=seen_data, options=contestant.options
    )
