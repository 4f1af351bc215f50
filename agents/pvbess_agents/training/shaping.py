"""The reward that training sees: how much better an action was than a simple rule, in hindsight.

Most of a step's saving is the weather's doing, and the rest arrives hours after the action that
earned it. So the rule behind `rule_action` is run over the training months from every
step and charge, which gives W(t, s), what a charge s at step t goes on to save under it. Then

    reward = −cost + W(t + 1, s') − W(t, s) + the rule's cost from an empty battery.

The W terms telescope and the last depends on no action, so over an episode this ranks policies as
the bill does, apart from the charge left at its end. It is potential-based shaping with a potential
that depends on the inputs. Only training months are read, and the policy never sees W.
"""

import numpy as np
from numpy.typing import NDArray

from pvbess_gym.common.arrays import Bools, Floats, Ints
from pvbess_gym.envs.observations.peak_levels import holdable_peaks_kw, price_shares
from pvbess_gym.kernels.bill import energy_cost, wear_cost
from pvbess_gym.kernels.compile import kernel
from pvbess_gym.kernels.observation import MAIN_SHARE
from pvbess_gym.kernels.physics import exchange
from pvbess_gym.kernels.records import Record, Records
from pvbess_gym.kernels.world import World
from pvbess_gym.model.site import Site

CHARGE_LEVELS = 33
_LEFTOVER_SHARE = 0.8  # of the mean buy price: what a kWh is worth where training months end
_EXCESS_SHARE = 0.3  # of a demand price: one peak is billed a month, however many hours pass it
_PEAK_DOUBT = 0.05  # of the power scale: how unsure a month's holdable peak is

Worth = NDArray[np.float32]


@kernel
def _worth_at(plant: Record, step: Record, worth: Worth, stored_kwh: float) -> float:
    usable_kwh = step.capacity_kwh - plant.min_kwh
    charge = min((stored_kwh - plant.min_kwh) / usable_kwh, 1.0) if usable_kwh > 0 else 0.0
    level = charge * (len(worth) - 1)
    below = min(int(level), len(worth) - 2)
    return float(worth[below] + (level - below) * (worth[below + 1] - worth[below]))


@kernel
def _follow_rule(
    plant: Record,
    steps: Records,
    training: Bools,
    limit_kwh: Floats,
    excess_per_kwh: Floats,
    worth: Worth,
    rule_cost: Floats,
) -> None:
    """Fill `worth` (T + 1, levels) and `rule_cost` at the training steps, from last to first."""
    for t in range(len(training) - 1, -1, -1):
        if not training[t]:
            continue
        step = steps[t]
        for level in range(CHARGE_LEVELS):
            held = plant.min_kwh + (step.capacity_kwh - plant.min_kwh) * level / (CHARGE_LEVELS - 1)
            request = limit_kwh[t] - step.net_kwh
            _, left, grid_kwh, _ = exchange(
                plant, request, held, step.capacity_kwh, step.net_kwh, step.sell_per_kwh
            )
            cost = energy_cost(grid_kwh, step.buy_per_kwh, step.sell_per_kwh) + step.fixed
            cost += wear_cost(held, left, plant.wear_per_kwh)
            cost += excess_per_kwh[t] * max(grid_kwh - limit_kwh[t], 0.0)
            cost -= _worth_at(plant, steps[t + 1], worth[t + 1], left)
            if level == 0:
                rule_cost[t] = cost
            worth[t, level] = rule_cost[t] - cost


@kernel
def _worths(
    plants: Records, steps: Records, worth: Worth, sites: Ints, rows: Ints, stored_kwh: Floats
) -> Floats:
    found = np.empty(len(rows))
    for i, row in enumerate(rows):
        found[i] = _worth_at(plants[sites[i]], steps[row], worth[row], stored_kwh[i])
    return found


class Shaping:
    """The tables for one `World`, by its rows. Results are in currency."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._worth: Worth = np.zeros((len(world.steps), CHARGE_LEVELS), np.float32)
        self._rule_cost = np.zeros(len(world.steps))
        self._holdable_kw = np.zeros(world.active.shape)
        self._prices_per_kw = world.hinges["extra_per_kw"][:, :, :1].sum(axis=2)
        for index, site in enumerate(world.sites):
            self._tabulate(index, site, slice(*world.offsets[index : index + 2]))

    def _tabulate(self, index: int, site: Site, rows: slice) -> None:
        world = self._world
        limit_kwh = excess_per_kwh = np.zeros(site.steps)
        if site.tariff.demand:
            holdable_kw = self._holdable_kw[rows][:-1] = holdable_peaks_kw(site)
            main = (price_shares(site) >= MAIN_SHARE) & world.active[rows][:-1]
            # Where no main charge applies, the rule recharges at full power.
            limit_kwh = (
                np.where(main, holdable_kw, site.scales.grid_kw).min(axis=1) * site.step_hours
            )
            excess_per_kwh = _EXCESS_SHARE * (main * self._prices_per_kw[index]).max(axis=1)
        steps, worth = world.steps[rows], self._worth[rows]
        full = (steps["capacity_kwh"] - site.battery.min_kwh) * site.scales.price_per_kwh
        worth[:] = np.outer(_LEFTOVER_SHARE * full, np.linspace(0, 1, CHARGE_LEVELS))
        rule = site.split_mask("train"), limit_kwh, excess_per_kwh
        _follow_rule(world.plants[index], steps, *rule, worth, self._rule_cost[rows])

    def advantage(self, before: Records, peaks_kw: Floats, info: dict[str, Floats]) -> Floats:
        """(n,) The reward of a step from the `STATE`s `before` and the real peaks (n, D) then."""
        sites, rows = before["site"].copy(), before["row"].copy()
        tables = self._world.plants, self._world.steps, self._worth
        gained = _worths(*tables, sites, rows + 1, info["stored_kwh"].copy())
        gained -= _worths(*tables, sites, rows, before["stored_kwh"].copy())
        if peaks_kw.size:
            gained += self._refund(sites, rows, peaks_kw, info["grid_kwh"])
        return np.asarray(gained + self._rule_cost[rows] - info["cost"])

    def _refund(self, sites: Ints, rows: Ints, peaks_kw: Floats, grid_kwh: Floats) -> Floats:
        """The price of a peak's rise below the holdable peak, which the month would pass anyway."""
        plants = self._world.plants
        grid_kw = (grid_kwh / plants["step_hours"][sites])[:, None]
        risen_kw = np.maximum(peaks_kw, self._world.active[rows] * grid_kw)
        doubt_kw = _PEAK_DOUBT * plants["power_scale_kw"][sites, None]
        short = (self._holdable_kw[rows] - np.stack([peaks_kw, risen_kw])) / doubt_kw
        to_come_kw = doubt_kw * np.logaddexp(0, short)
        return np.asarray(
            ((to_come_kw[0] - to_come_kw[1]) * self._prices_per_kw[sites]).sum(axis=1)
        )
