"""The observation space of each mode. The dict observation is a flat one, cut into its keys."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym

from pvbess_gym.envs.observations.windows import limit_of, windows_of
from pvbess_gym.envs.options import Options


def dict_columns(names: Sequence[str], options: Options) -> dict[str, slice] | None:
    """Which columns each key has, or None where the observation stays flat."""
    if options.observation != "dict":
        return None
    windows = windows_of(options)
    first = len(names) - sum(window.hours for window in windows)
    columns = {name: slice(i, i + 1) for i, name in enumerate(names[:first])}
    for window in windows:
        columns[window.key] = slice(first, first + window.hours)
        first += window.hours
    return columns


def observation_space(names: Sequence[str], options: Options) -> gym.Space[Any]:
    limit, columns = limit_of(options), dict_columns(names, options)
    if columns is None:
        return gym.spaces.Box(-limit, limit, (len(names),))
    # A list keeps its order, where a dict would be sorted. So flattening gives that of `names`.
    return gym.spaces.Dict(
        [(key, gym.spaces.Box(-limit, limit, (len(names[at]),))) for key, at in columns.items()]
    )
