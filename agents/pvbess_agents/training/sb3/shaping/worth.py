"""W(t, s) as a table over evenly spaced charges, and a step's reward by it."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.kernels.bill import energy_cost, wear_cost
from pvbess_gym.kernels.compile import hot_kernel, kernel
from pvbess_gym.kernels.physics import exchange
from pvbess_gym.kernels.records import Record, Records
from pvbess_gym.kernels.world import World

_LEFTOVER_SHARE = 0.8  # of the mean buy price: what a kWh is worth where training steps end

Worth = NDArray[np.float32]


@hot_kernel
def worth_at(plant: Record, step: Record, worth: Worth, stored_kwh: float) -> float:
    usable_kwh = step.capacity_kwh - plant.min_kwh
    charge = min((stored_kwh - plant.min_kwh) / usable_kwh, 1.0) if usable_kwh > 0 else 0.0
    level = charge * (len(worth) - 1)
    below = min(int(level), len(worth) - 2)
    return float(worth[below] + (level - below) * (worth[below + 1] - worth[below]))


@hot_kernel
def try_request(
    plant: Record, step: Record, request_kwh: float, held_kwh: float
) -> tuple[float, float, float]:
    """`(cost, stored_kwh, grid_kwh)` after a request. The cost has no monthly charges."""
    _, left_kwh, grid_kwh, _ = exchange(
        plant, request_kwh, held_kwh, step.capacity_kwh, step.net_kwh, step.sell_per_kwh
    )
    cost = energy_cost(grid_kwh, step.buy_per_kwh, step.sell_per_kwh) + step.fixed
    return cost + wear_cost(held_kwh, left_kwh, plant.wear_per_kwh), left_kwh, grid_kwh


@kernel
def _worths(
    plants: Records, steps: Records, worth: Worth, sites: Ints, rows: Ints, stored_kwh: Floats
) -> Floats:
    found = np.empty(len(rows))
    for i, row in enumerate(rows):
        found[i] = worth_at(plants[sites[i]], steps[row], worth[row], stored_kwh[i])
    return found


class Shaping(ABC):
    """The tables for one `World`, by its rows, with `levels` charges. Results are in currency."""

    def __init__(self, world: World, levels: int) -> None:
        self._world = world
        self._worth: Worth = np.zeros((len(world.steps), levels), np.float32)
        self._cost_from_empty = np.zeros(len(world.steps))
        self._prices_per_kw = world.hinges["extra_per_kw"][:, :, :1].sum(axis=2)
        for index, site in enumerate(world.sites):
            rows = slice(*world.offsets[index : index + 2])
            usable_kwh = world.steps["capacity_kwh"][rows] - site.battery.min_kwh
            full = usable_kwh * site.scales.price_per_kwh
            self._worth[rows] = np.outer(_LEFTOVER_SHARE * full, np.linspace(0, 1, levels))
            self._tabulate(index, rows)

    @abstractmethod
    def _tabulate(self, index: int, rows: slice) -> None:
        """Fill in the training rows of one site."""

    @abstractmethod
    def _peaks_gained(self, before: Records, peaks_kw: Floats, info: dict[str, Floats]) -> Floats:
        """(n,) By how much the step lowered the demand charges that are still to come."""

    def advantage(self, before: Records, peaks_kw: Floats, info: dict[str, Floats]) -> Floats:
        """(n,) The reward of a step from the `STATE`s `before` and the real peaks (n, D) then."""
        sites, rows = before["site"].copy(), before["row"].copy()
        tables = self._world.plants, self._world.steps, self._worth
        gained = _worths(*tables, sites, rows + 1, info["stored_kwh"].copy())
        gained -= _worths(*tables, sites, rows, before["stored_kwh"].copy())
        if peaks_kw.size:
            gained += self._peaks_gained(before, peaks_kw, info)
        return np.asarray(gained + self._cost_from_empty[rows] - info["cost"])

    def _risen_kw(self, before: Records, peaks_kw: Floats, grid_kwh: Floats) -> Floats:
        """(n, D) The peaks after the step. The environment's own are gone if its episode ended."""
        grid_kw = (grid_kwh / self._world.plants["step_hours"][before["site"]])[:, None]
        return np.asarray(np.maximum(peaks_kw, self._world.active[before["row"]] * grid_kw))
