"""The built-in tasks by name, and their Gymnasium ids. Importing this loads no numerical code."""

from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import gymnasium as gym

Given = TypeVar("Given")


class TaskEntry(NamedTuple):
    env_id: str
    suite: str  # also the module that holds the builder
    builder: str
    charges: tuple[str, ...] = ()  # the demand charges' names, in the order of the observations
    city: str | None = None  # of a field task's data


E19_CHARGES = ("any_time", "summer_peak", "summer_part_peak", "winter_part_peak")

TASKS = {
    "hotel-v0": TaskEntry("PVBESS/Hotel-v0", "classic", "hotel"),
    "hotel-demand-v0": TaskEntry("PVBESS/HotelDemand-v0", "classic", "hotel_demand", E19_CHARGES),
    "homes-v0": TaskEntry("PVBESS/Homes-v0", "classic", "homes"),
    "homes-dynamic-v0": TaskEntry("PVBESS/HomesDynamic-v0", "classic", "homes_dynamic"),
    "sydney-v0": TaskEntry("PVBESS/Sydney-v0", "field", "sydney", (), "sydney"),
    "sydney-demand-v0": TaskEntry(
        "PVBESS/SydneyDemand-v0", "field", "sydney_demand", ("evening",), "sydney"
    ),
    "cambridge-v0": TaskEntry("PVBESS/Cambridge-v0", "field", "cambridge", (), "cambridge"),
    "cambridge-demand-v0": TaskEntry(
        "PVBESS/CambridgeDemand-v0", "field", "cambridge_demand", E19_CHARGES, "cambridge"
    ),
}

SUITES = {
    suite: tuple(name for name, entry in TASKS.items() if entry.suite == suite)
    for suite in ("classic", "field")
}


def full_name(task: object) -> str | None:
    """A built-in task's name with its version, or None for anything else."""
    if not isinstance(task, str):
        return None
    return next((name for name in (task, f"{task}-v0") if name in TASKS), None)


def without_suites(tasks: Iterable[Given]) -> list[Given | str]:
    """The same list, with each suite's name replaced by its tasks' full names."""
    spelled_out: list[Given | str] = []
    for task in tasks:
        if isinstance(task, str) and task in SUITES:
            spelled_out += SUITES[task]
        else:
            spelled_out.append(task)
    return spelled_out


def register_environments() -> None:
    for name, entry in TASKS.items():
        gym.register(
            entry.env_id,
            entry_point="pvbess_gym.envs.single:BatteryEnv",
            vector_entry_point="pvbess_gym.envs.vector:BatteryVectorEnv",
            kwargs={"task": name},
        )
    gym.register(
        "PVBESS/Site-v0",
        entry_point="pvbess_gym.envs.single:SiteEnv",
        vector_entry_point="pvbess_gym.envs.vector:SiteVectorEnv",
    )
    gym.register("PVBESS/Markov-v0", "pvbess_gym.markov.env:MarkovEnv", max_episode_steps=168)
