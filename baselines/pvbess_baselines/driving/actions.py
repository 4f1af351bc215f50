"""From the AC energy that an agent asks for to the action that comes nearest, in any mode."""

import math

import numpy as np

from pvbess_gym.common.arrays import Floats
from pvbess_gym.envs.engine import Engine
from pvbess_gym.kernels.actions import MODES, request_kwh
from pvbess_gym.kernels.physics import exchange, to_dc

_ALMOST_ONE = float(np.nextafter(np.float32(1), np.float32(0)))  # a grid action of 1 has no bound


def _share(part: float, whole: float) -> float:
    return min(max(part / whole, -1.0), 1.0) if whole else 0.0


def _grid_action(grid_kwh: float, scale_kwh: float) -> float:
    return math.copysign(min(math.sqrt(abs(grid_kwh) / scale_kwh), _ALMOST_ONE), grid_kwh)


def nearest_action(engine: Engine, copy: int, wanted_kwh: float) -> Floats | int:
    """For one of an engine's environments. A request is first cut to what can be carried out."""
    state = engine.states[copy]
    plant, step = engine.world.plants[state["site"]], engine.world.steps[state["row"]]
    capacity_kwh, net_kwh = step["capacity_kwh"], step["net_kwh"]
    held_kwh = min(state["stored_kwh"], capacity_kwh)

    def carried_out(asked_kwh: float) -> tuple[float, float]:
        return exchange(plant, asked_kwh, held_kwh, capacity_kwh, net_kwh, step["sell_per_kwh"])[:2]

    battery_kwh, stored_kwh = carried_out(wanted_kwh)

    def miss_kwh(action: float) -> float:
        asked_kwh = request_kwh(MODES[engine.action], float(action), plant, step)
        return abs(carried_out(asked_kwh)[0] - battery_kwh)

    grid_action = _grid_action(net_kwh + battery_kwh, plant["grid_scale_kwh"])
    if engine.action == "battery":
        dc_kwh = to_dc(battery_kwh, plant["charge_efficiency"], plant["discharge_efficiency"])
        return np.array([_share(dc_kwh, plant["charge_kwh" if dc_kwh > 0 else "discharge_kwh"])])
    if engine.action == "grid":
        past_the_scale = [math.copysign(1, grid_action)] if abs(grid_action) == _ALMOST_ONE else []
        return np.array([min([grid_action, *past_the_scale], key=miss_kwh)])
    if engine.action == "targets":
        # The level does it all, but only a cap below 0 lets the battery leave energy to export.
        level = _share(stored_kwh - plant["min_kwh"], capacity_kwh - plant["min_kwh"])
        cap = 1.0 if grid_action >= 0 else grid_action
        return np.array([2 * level - 1, cap])
    allowed = np.flatnonzero(engine.action_masks()[copy]).tolist()
    return int(min(allowed, key=lambda move: (miss_kwh(move), abs(move - engine.levels + 1))))
