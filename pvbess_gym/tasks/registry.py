"""The built-in tasks by name, and their Gymnasium ids. Importing this loads no numerical code."""

from typing import NamedTuple

import gymnasium as gym


class TaskEntry(NamedTuple):
    env_id: str
    builder: str  # a function in `classic`


TASKS = {
    "hotel-v0": TaskEntry("PVBESS/Hotel-v0", "hotel"),
    "hotel-demand-v0": TaskEntry("PVBESS/HotelDemand-v0", "hotel_demand"),
    "homes-v0": TaskEntry("PVBESS/Homes-v0", "homes"),
    "homes-dynamic-v0": TaskEntry("PVBESS/HomesDynamic-v0", "homes_dynamic"),
}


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
