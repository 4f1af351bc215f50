"""The `info` of a reset or a step, from the records that the kernel fills."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pvbess_gym.common.arrays import Bools
from pvbess_gym.kernels.records import OUTCOME, SCENE, Records

Info = dict[str, Any]

_OUTCOME_KEYS = ("cost", "grid_kwh", "battery_kwh", "stored_kwh", "curtailed_kwh", "lost_kwh")
_SCENE_KEYS = ("load_kwh", "pv_kwh", "buy_per_kwh", "sell_per_kwh", "site", "start", "step")
INFO_KEYS = _OUTCOME_KEYS + _SCENE_KEYS
_MASK_KEYS = tuple(f"_{key}" for key in INFO_KEYS)


def blank_records(count: int) -> tuple[Records, Records]:
    """Outcomes and scenes for `count` environments."""
    return np.zeros(count, OUTCOME), np.zeros(count, SCENE)


def one_info(values: Iterable[Any]) -> Info:
    """From values in the order of `INFO_KEYS`. Spelled out, it is faster than `dict(zip(...))`."""
    cost, grid, battery, stored, curtailed, lost, load, pv, buy, sell, site, start, step = values
    return {
        "cost": cost,
        "grid_kwh": grid,
        "battery_kwh": battery,
        "stored_kwh": stored,
        "curtailed_kwh": curtailed,
        "lost_kwh": lost,
        "load_kwh": load,
        "pv_kwh": pv,
        "buy_per_kwh": buy,
        "sell_per_kwh": sell,
        "site": site,
        "start": start,
        "step": step,
    }


def single_info(outcomes: Records, scenes: Records) -> tuple[float, Info]:
    """The reward and the info of the only environment, in Python's own numbers."""
    reward, cost, _wear, *flows = outcomes.item()
    return reward, one_info((cost, *flows, *scenes.item()))


def vector_info(outcomes: Records, scenes: Records, held: Bools) -> Info:
    """Gymnasium's layout: `_key` says for which environments `key` holds a value. No copy."""
    info: Info = {key: outcomes[key] for key in _OUTCOME_KEYS}
    for key in _SCENE_KEYS:
        info[key] = scenes[key]
    return info | dict.fromkeys(_MASK_KEYS, held)
