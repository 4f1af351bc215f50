"""Shaping by the best plan in hindsight: a step's reward is minus what it gave away.

Energy and peaks are planned apart. That makes the potential a little optimistic, which changes
how soon a mistake is charged, and not what an episode's rewards add up to.
"""

import numpy as np

from pvbess_agents.training.sb3.shaping.peaks import charges_to_come, lowest_peaks
from pvbess_agents.training.sb3.shaping.worth import Shaping, Worth, try_request, worth_at
from pvbess_gym.common.arrays import Bools, Floats
from pvbess_gym.kernels.compile import hot_kernel, kernel
from pvbess_gym.kernels.physics import to_ac
from pvbess_gym.kernels.records import Record, Records
from pvbess_gym.kernels.world import World

_LEVELS = 17


@hot_kernel
def _best_kwh(worth: Worth, level_kwh: float, price_per_kwh: float) -> float:
    """The charge above the minimum that is best to hold, if a stored kWh trades at this price."""
    best, most = 0, 0.0
    for level in range(1, _LEVELS):
        gain = worth[level] - price_per_kwh * level * level_kwh
        if gain > most:
            best, most = level, gain
    return best * level_kwh


@kernel
def _plan(plant: Record, steps: Records, training: Bools, worth: Worth, best_cost: Floats) -> None:
    """Fill `worth` (T + 1, levels) and `best_cost` at the training steps, from last to first.

    W is concave in the charge, so the best move follows the load as far as four charges allow:
    those worth buying up to, using down to, storing PV up to, and selling down to.
    """
    into, out_of, wear = plant.charge_efficiency, plant.discharge_efficiency, plant.wear_per_kwh
    for t in range(len(training) - 1, -1, -1):
        if not training[t]:
            continue
        step, later = steps[t], worth[t + 1]
        level_kwh = (step.capacity_kwh - plant.min_kwh) / (_LEVELS - 1)
        buy, sell = step.buy_per_kwh, max(step.sell_per_kwh, 0.0)
        buy_to = _best_kwh(later, level_kwh, buy / into)
        use_to = _best_kwh(later, level_kwh, buy * out_of - wear)
        store_to = _best_kwh(later, level_kwh, sell / into)
        sell_to = _best_kwh(later, level_kwh, sell * out_of - wear)
        for level in range(_LEVELS):
            above_kwh = level * level_kwh
            least = min(max(above_kwh, buy_to), use_to) - above_kwh
            most = min(max(above_kwh, store_to), sell_to) - above_kwh
            request = min(-step.net_kwh, to_ac(most, into, out_of))
            request = max(request, to_ac(least, into, out_of))
            cost, left, _ = try_request(plant, step, request, plant.min_kwh + above_kwh)
            cost -= worth_at(plant, steps[t + 1], later, left)
            if level == 0:
                best_cost[t] = cost
            worth[t, level] = best_cost[t] - cost


class OptimumShaping(Shaping):
    """For `count` environments."""

    def __init__(self, world: World, count: int) -> None:
        super().__init__(world, _LEVELS)
        # Each environment's episode, and what holds for all of it.
        self._episodes = np.full((count, 2), -1)
        self._lowest_kw = np.zeros((count, world.active.shape[1]))
        self._billed_per_kw = np.zeros_like(self._lowest_kw)

    def _tabulate(self, index: int, rows: slice) -> None:
        world, tables = self._world, (self._worth[rows], self._cost_from_empty[rows])
        training = world.sites[index].split_mask("train")
        _plan(world.plants[index], world.steps[rows], training, *tables)

    def _peaks_gained(self, before: Records, peaks_kw: Floats, info: dict[str, Floats]) -> Floats:
        self._note_new_episodes(before)
        after = before.copy()
        after["row"] += 1
        after["stored_kwh"] = info["stored_kwh"]
        risen_kw = self._risen_kw(before, peaks_kw, info["grid_kwh"])
        world, episodes = self._world, (self._billed_per_kw, self._lowest_kw)
        tables = world.plants, world.steps, world.active, *episodes
        return charges_to_come(*tables, before, peaks_kw) - charges_to_come(
            *tables, after, risen_kw
        )

    def _note_new_episodes(self, states: Records) -> None:
        world, episodes = self._world, np.column_stack([states["start"], states["stop"]])
        for env in np.flatnonzero((episodes != self._episodes).any(axis=1)):
            site, rows = states["site"][env], slice(*episodes[env])
            active = world.active[rows]
            billed = self._billed_per_kw[env] = self._prices_per_kw[site] * active.any(axis=0)
            month = world.plants[site], world.steps[rows], active
            self._lowest_kw[env] = lowest_peaks(*month, billed)
        self._episodes = episodes
