"""Shaping by self-consumption, or under demand charges by shaving to the holdable peak."""

import numpy as np

from pvbess_agents.training.sb3.shaping.worth import Shaping, Worth, try_request, worth_at
from pvbess_gym.common.arrays import Bools, Floats
from pvbess_gym.envs.observations.peak_levels import holdable_peaks_kw, price_shares
from pvbess_gym.kernels.compile import kernel
from pvbess_gym.kernels.observation import MAIN_SHARE
from pvbess_gym.kernels.records import Record, Records
from pvbess_gym.kernels.world import World

_LEVELS = 33
_EXCESS_SHARE = 0.3  # of a demand price: one peak is billed a month, however many hours pass it
_PEAK_DOUBT = 0.05  # of the power scale: how unsure a month's holdable peak is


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
        for level in range(_LEVELS):
            held = plant.min_kwh + (step.capacity_kwh - plant.min_kwh) * level / (_LEVELS - 1)
            cost, left, grid_kwh = try_request(plant, step, limit_kwh[t] - step.net_kwh, held)
            cost += excess_per_kwh[t] * max(grid_kwh - limit_kwh[t], 0.0)
            cost -= worth_at(plant, steps[t + 1], worth[t + 1], left)
            if level == 0:
                rule_cost[t] = cost
            worth[t, level] = rule_cost[t] - cost


class RuleShaping(Shaping):
    """A step earns what it gained over the rule behind the observation `rule_action`."""

    def __init__(self, world: World) -> None:
        self._holdable_kw = np.zeros(world.active.shape)
        super().__init__(world, _LEVELS)

    def _tabulate(self, index: int, rows: slice) -> None:
        world, site = self._world, self._world.sites[index]
        limit_kwh = excess_per_kwh = np.zeros(site.steps)
        if site.tariff.demand:
            holdable_kw = self._holdable_kw[rows][:-1] = holdable_peaks_kw(site)
            main = (price_shares(site) >= MAIN_SHARE) & world.active[rows][:-1]
            # Where no main charge applies, the rule recharges at full power.
            limit_kwh = (
                np.where(main, holdable_kw, site.scales.grid_kw).min(axis=1) * site.step_hours
            )
            excess_per_kwh = _EXCESS_SHARE * (main * self._prices_per_kw[index]).max(axis=1)
        rule = site.split_mask("train"), limit_kwh, excess_per_kwh
        tables = self._worth[rows], self._cost_from_empty[rows]
        _follow_rule(world.plants[index], world.steps[rows], *rule, *tables)

    def _peaks_gained(self, before: Records, peaks_kw: Floats, info: dict[str, Floats]) -> Floats:
        """The price of a peak's rise below the holdable peak, which the month would pass anyway."""
        sites, risen_kw = before["site"], self._risen_kw(before, peaks_kw, info["grid_kwh"])
        doubt_kw = _PEAK_DOUBT * self._world.plants["power_scale_kw"][sites, None]
        short = (self._holdable_kw[before["row"]] - np.stack([peaks_kw, risen_kw])) / doubt_kw
        to_come_kw = doubt_kw * np.logaddexp(0, short)
        return np.asarray(
            ((to_come_kw[0] - to_come_kw[1]) * self._prices_per_kw[sites]).sum(axis=1)
        )
