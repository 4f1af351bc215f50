"""An episode whose actions are AC kW: the environments' physics and bill, and no observations."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pvbess_gym.common.arrays import Bools, Floats
from pvbess_gym.common.errors import InputError
from pvbess_gym.envs.episodes import first_charge_kwh
from pvbess_gym.kernels.bill import charge_step, open_month, wear_cost
from pvbess_gym.kernels.compile import hot_kernel
from pvbess_gym.kernels.physics import exchange
from pvbess_gym.kernels.records import OUTCOME, STATE, Records
from pvbess_gym.model.splits import Period
from pvbess_gym.tasks.task import Task


@hot_kernel
def _follow(
    plants: Records,
    steps: Records,
    active: Bools,
    hinges: Records,
    tiers: Records,
    states: Records,
    peaks_kw: Floats,
    power_kw: Floats,
    outcomes: Records,
) -> tuple[float, float]:
    """Take a step for each of `power_kw`. Rows count from the episode's start.

    Returns:
        The stored energy and the month's imports afterwards, in kWh.
    """
    plant, state = plants[0], states[0]
    for index in range(len(power_kw)):
        row = state.row
        step, outcome = steps[row], outcomes[row]
        held_kwh = min(state.stored_kwh, step.capacity_kwh)
        request_kwh = power_kw[index] * plant.step_hours
        battery_kwh, stored_kwh, grid_kwh, curtailed_kwh = exchange(
            plant, request_kwh, held_kwh, step.capacity_kwh, step.net_kwh, step.sell_per_kwh
        )
        billed = charge_step(
            plant, step, grid_kwh, state.real, peaks_kw, active[row], hinges, tiers[row]
        )
        outcome.wear = wear_cost(held_kwh, stored_kwh, plant.wear_per_kwh)
        outcome.cost = billed[0] + outcome.wear
        outcome.reward, outcome.lost_kwh = -outcome.cost, state.stored_kwh - held_kwh
        outcome.grid_kwh, outcome.battery_kwh = grid_kwh, battery_kwh
        outcome.stored_kwh, outcome.curtailed_kwh = stored_kwh, curtailed_kwh
        if step.closes_month:
            open_month(state.real, peaks_kw)
        state.stored_kwh = stored_kwh
        state.row = row + 1
    return state.stored_kwh, state.real.import_kwh


class PowerRun:
    """One episode of `task.sites[site]`, from its start.

    Attributes:
        first_kwh: What the battery holds at the start.
        peaks_kw: The month's peaks so far, updated in place.
        outcomes: The `OUTCOME` of each step, filled as they are taken.
    """

    def __init__(self, task: Task, split: str, site: int, period: Period) -> None:
        world, (start, stop) = task.world, period
        if not 0 <= start <= stop <= task.sites[site].steps:
            raise InputError(f"{task.sites[site].name} has no steps from {start} to {stop}.")
        rows = slice(world.offsets[site] + start, world.offsets[site] + stop)
        self.first_kwh = first_charge_kwh(task.sites[site], split)
        self.peaks_kw = np.zeros(world.active.shape[1])
        self.outcomes: Records = np.zeros(stop - start, OUTCOME)
        states = np.zeros(1, STATE)
        states["stored_kwh"] = self.first_kwh
        self._arguments = (
            *(world.plants[site : site + 1], world.steps[rows], world.active[rows]),
            *(world.hinges[site], world.tiers[rows], states, self.peaks_kw),
        )

    def follow(self, power_kw: Floats) -> Records:
        """Take all the steps at once."""
        if np.shape(power_kw) != self.outcomes.shape or np.isnan(power_kw).any():
            raise InputError(f"A plan needs a number for each of its {len(self.outcomes)} steps.")
        _follow(*self._arguments, np.array(power_kw, dtype=np.float64), self.outcomes)
        return self.outcomes

    def stepper(self, power_kw: Floats) -> Callable[[], tuple[float, float]]:
        """A function that takes the next step, at what `power_kw` (1,) holds when it is called."""
        arguments = (*self._arguments, power_kw, self.outcomes)
        kernel: Any = _follow
        if hasattr(kernel, "compile"):  # not under NUMBA_DISABLE_JIT
            # Resolving the types at each call would take most of a step.
            kernel = kernel.compile(tuple(map(kernel.typeof_pyval, arguments)))
        return partial(kernel, *arguments)
