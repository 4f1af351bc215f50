"""A plan: the cost to go after each of the coming blocks, and the power that follows from it."""

from dataclasses import dataclass

import numpy as np

from pvbess_baselines.planning.bellman import STAGE, best_power, cost_to_go
from pvbess_baselines.planning.history import History
from pvbess_baselines.planning.outlook import Blocks, Outlook
from pvbess_baselines.planning.peaks.targets import Targets
from pvbess_gym.agent import Now
from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.kernels.records import Record, Records
from pvbess_gym.model.battery import Battery

_MOST_LEVELS = 49


@dataclass(frozen=True, eq=False)
class Chain:
    """The net load as a Markov chain, with K nodes in each of B blocks.

    Attributes:
        net_kw: (B, K) Load less PV.
        moves: (B, K, K) The chance of each node, by that node and the one in the block before.
        weights: (K,) The nodes' probabilities.
    """

    net_kw: Floats
    moves: Floats
    weights: Floats

    def belief(self, history: History, starts: Ints) -> Floats:
        """(K,) The chance of being at each node, given the first step of each block so far."""
        return self.weights


@dataclass(frozen=True, eq=False)
class Plan:
    """What to expect of B blocks.

    Attributes:
        plant: A `PLANT` record for steps of an hour.
        step_hours: The length of the site's steps.
        edges: (B + 1,) The first step of each block, and the step after the last.
        stages: (B,) `STAGE` records.
        chain: The net load.
        targets: The demand charges.
        lowest_kwh: The lowest level of stored energy.
        spacing_kwh: The energy between two levels.
        after: (B, levels, Z, K) See `cost_to_go`.
        margin_per_kwh: See `Outlook.margin_per_kwh`.
    """

    plant: Record
    step_hours: float
    edges: Ints
    stages: Records
    chain: Chain
    targets: Targets
    lowest_kwh: float
    spacing_kwh: float
    after: Floats
    margin_per_kwh: float

    def expected(self, block: int, history: History) -> Floats:
        """(levels, Z) The cost of all that follows a block that has just begun."""
        _, levels, _, nodes = self.after.shape
        belief = self.chain.belief(history, self.edges[: block + 1])
        return np.asarray(self.after[block].reshape(-1, nodes) @ belief).reshape(levels, -1)

    def power_kw(self, now: Now, block: int, steps: int, expected: Floats) -> float:
        """The best AC power with so many `steps` of a block to go, at the net load of this one."""
        net_kw = now.net_kw
        power_kw = best_power(
            self.plant,
            self.stages,
            block,
            steps * self.step_hours,
            now.sell_per_kwh,
            net_kw,
            self.targets.caps_kw,
            self.targets.excess_per_kw,
            now.stored_kwh - self.lowest_kwh,
            self.spacing_kwh,
            expected,
            self.margin_per_kwh,
        )
        # What is meant for the building's own surplus or need is best moved while that lasts. But
        # under a demand charge, a discharge that comes early would leave a peak behind it.
        if steps > 1 and 0 < power_kw < -net_kw:
            return min(steps * power_kw, -net_kw)
        if steps > 1 and -net_kw < power_kw < 0 and not self.targets.excess_per_kw[block].any():
            return max(steps * power_kw, -net_kw)
        return power_kw


def make_plan(
    outlook: Outlook,
    now: Now,
    edges: Ints,
    forecast: Blocks,
    chain: Chain,
    targets: Targets,
    levels: int,
    margin: float,
) -> Plan:
    """Solve for the blocks between `edges`, at so many `levels` of stored energy."""
    battery = outlook.briefing.battery
    lowest_kwh, spacing_kwh, levels = charge_levels(battery, now, forecast, levels)
    reserve_kwh = targets.reserve_kwh - (lowest_kwh - battery.min_kwh)
    prices = forecast.buy_per_kwh, forecast.sell_per_kwh
    risks = reserve_kwh, targets.missing_per_kwh, targets.held_per_kwh
    fields = np.array([forecast.hours, *prices, *risks])
    stages = fields.T.ravel().view(STAGE)
    leftovers = outlook.leftover_per_kwh(edges, forecast) * spacing_kwh * np.arange(levels)
    after = cost_to_go(
        outlook.hourly_plant,
        stages,
        chain.net_kw,
        chain.moves,
        targets.caps_kw,
        targets.excess_per_kw,
        spacing_kwh,
        (targets.costs - leftovers[:, None])[:, :, None],
    )
    return Plan(
        plant=outlook.hourly_plant,
        step_hours=outlook.briefing.step_hours,
        edges=edges,
        stages=stages,
        chain=chain,
        targets=targets,
        lowest_kwh=lowest_kwh,
        spacing_kwh=spacing_kwh,
        after=after,
        margin_per_kwh=outlook.margin_per_kwh(now, forecast, margin),
    )


def charge_levels(
    battery: Battery, now: Now, blocks: Blocks, levels: int
) -> tuple[float, float, int]:
    """The lowest level in kWh, the kWh between two, and their number: `levels` or more."""
    lowest_kwh, span_kwh = _window(battery, now, blocks)
    # A slow battery gets more levels, so that an hour's work can take it from one to the next.
    hours_across = span_kwh / (min(battery.charge_kw, battery.discharge_kw) or np.inf)
    levels = max(levels, round(min(hours_across, _MOST_LEVELS)))
    return lowest_kwh, span_kwh / (levels - 1), levels


def _window(battery: Battery, now: Now, blocks: Blocks) -> tuple[float, float]:
    """The lowest level and the span of the levels, in kWh.

    They cover only what a plan could use, or a very large battery's would lie too far apart.
    """
    round_trip = battery.charge_efficiency * battery.discharge_efficiency
    reach_kwh = max(battery.charge_kw, battery.discharge_kw) * blocks.hours.sum()
    if max(blocks.sell_per_kwh.max(), 0) * round_trip <= blocks.buy_per_kwh.min():
        # Buying to sell doesn't pay, so all that goes in or out is the building's own.
        used_kwh = (abs(blocks.net_kw) @ blocks.hours).max()
        reach_kwh = min(reach_kwh, used_kwh / battery.discharge_efficiency)
    reach_kwh = max(float(reach_kwh), 1e-4 * now.capacity_kwh)
    lowest_kwh = max(now.stored_kwh - reach_kwh, battery.min_kwh)
    return lowest_kwh, min(now.stored_kwh + reach_kwh, now.capacity_kwh) - lowest_kwh
