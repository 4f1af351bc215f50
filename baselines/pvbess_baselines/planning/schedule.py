"""The planners' linear program: one battery schedule for each path, all with the same first move.

It is built once for a run of blocks, and solved again from its last solution as they go by.
Unlike the oracle's program it has no integer variables, so where exports pay more than imports
cost, or prices are negative, it sees only the convex hull of each block's cost.
"""

from collections.abc import Sequence
from typing import NamedTuple

import highspy
import numpy as np

from pvbess_baselines.planning.linear import Program
from pvbess_baselines.planning.outlook import Blocks
from pvbess_gym.common.arrays import Bools, Floats, Ints
from pvbess_gym.kernels.physics import to_ac
from pvbess_gym.kernels.records import Record

_PATIENCE = 1e-4  # a discount an hour: of two equal plans, take the one that pays later


class Peak(NamedTuple):
    """A convex price on the highest import.

    Attributes:
        counted: (B,) The blocks that count.
        above_kw: (K,) Where the price rises.
        price_per_kw: (K + 1,) The price below, between and above those.
        charge: The demand charge whose peak so far is already paid for, if any.
    """

    counted: Bools
    above_kw: Floats
    price_per_kw: Floats
    charge: int | None


class Reserve(NamedTuple):
    """(B,) each: the usable energy to have before a block, and the price of each kWh missing."""

    kwh: Floats
    price_per_kwh: Floats


def no_reserve(blocks: int) -> Reserve:
    return Reserve(np.zeros(blocks), np.zeros(blocks))


class Schedule:
    """Variables are mean kW over a block, but for the stored energy.

    Args:
        plant: A `PLANT` record for steps of an hour.
        capacity_kwh: The battery's capacity.
        blocks: The blocks, of which only the lengths and the number of paths are kept.
        peaks: The demand charges.
        reserve: What to keep in store, if it is cheap to.
    """

    def __init__(
        self,
        plant: Record,
        capacity_kwh: float,
        blocks: Blocks,
        peaks: Sequence[Peak],
        reserve: Reserve,
    ) -> None:
        paths, hours = len(blocks.weights), blocks.hours
        self._plant, self._hours, self._peaks = plant, hours, peaks
        self._discount = np.exp(-_PATIENCE * np.cumsum(hours))
        self._usable_kwh = capacity_kwh - plant["min_kwh"]
        program, shape, size = Program(), (paths, len(hours)), paths * len(hours)
        self._flows = program.variables(5 * size).reshape(5, *shape)
        charge, discharge, imported, exported, curtailed = self._flows.reshape(5, size)
        stored = program.variables(size + paths, plant["min_kwh"], capacity_kwh)
        self._stored = stored = stored.reshape(paths, -1)  # before each block, and after the last

        into, out_of = plant["charge_efficiency"], plant["discharge_efficiency"]
        meter = (1, imported), (-1, exported), (-1, curtailed), (-1, charge), (1, discharge)
        self._meter = program.rows(*meter).reshape(shape)
        each = np.tile(hours, paths)
        change = (1, stored[:, 1:].ravel()), (-1, stored[:, :-1].ravel())
        moved = (-each * into, charge), (each / out_of, discharge)
        balance = program.rows(*change, *moved, lower=0, upper=0).reshape(shape)
        # Each of these rows is switched on when its block comes first.
        agree = program.rows((1, stored[1:, 1:].ravel()), (-1, stored[:-1, 1:].ravel()))
        self._agree = agree.reshape(paths - 1, len(hours))
        self._rows = np.vstack([self._meter, balance, self._agree])
        self._tops = program.variables(paths * len(peaks)).reshape(len(peaks), paths)
        self._rungs = [
            self._add_peak(program, *pair) for pair in zip(peaks, self._tops, strict=True)
        ]
        held = np.flatnonzero(reserve.kwh)
        missing = program.variables(paths * len(held))
        wanted_kwh = np.tile(plant["min_kwh"] + reserve.kwh[held], paths)
        program.rows((1, stored[:, held].ravel()), (1, missing), lower=wanted_kwh)
        prices = np.outer(paths * blocks.weights, reserve.price_per_kwh[held])
        program.add_cost((prices.ravel(), missing))
        self._highs = program.load()
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self._first = 0
        self._prices, self._priced = np.zeros((2, len(hours))), b""

    def _add_peak(self, program: Program, peak: Peak, tops: Ints) -> Ints:
        """Returns (paths, K + 1) variables: the part of each path's peak at each price."""
        imported = self._flows[2][:, peak.counted]
        program.rows((1, np.repeat(tops, imported.shape[1])), (-1, imported.ravel()), lower=0)
        widths = np.diff(peak.above_kw, prepend=0, append=np.inf)
        rungs = program.variables(len(tops) * len(widths), 0, np.tile(widths, len(tops)))
        rungs = rungs.reshape(len(tops), -1)
        program.rows((-1, tops), *((1, rung) for rung in rungs.T), lower=0, upper=0)
        return rungs

    def solve(
        self,
        blocks: Blocks,
        stored_kwh: float,
        peaks_kw: Floats,
        leftover_per_kwh: float = 0.0,
        margin_per_kwh: float = 0.0,
    ) -> float:
        """The first block's AC power into the battery.

        Args:
            blocks: The blocks that have not gone by.
            stored_kwh: The energy stored before them.
            peaks_kw: The month's peaks so far.
            leftover_per_kwh: The worth of what is stored after them.
            margin_per_kwh: What the first block must gain to depart from self-consumption.
        """
        first = len(self._hours) - len(blocks.hours)
        gone = slice(self._first, first)
        self._limit_rows(self._rows[:, gone], -np.inf, np.inf)
        self._limit(self._flows[:, :, gone], 0.0, 0.0)
        self._first = first

        self._limit(self._stored[:, first], stored_kwh, stored_kwh)
        self._limit_rows(self._agree[:, first], 0.0, 0.0)
        self._limit_rows(self._meter[:, first:], blocks.net_kw, blocks.net_kw)
        self._limit(self._flows[:, :, first:], 0.0, self._most_kw(blocks))
        for peak, tops in zip(self._peaks, self._tops, strict=True):
            if peak.charge is not None:
                self._limit(tops, peaks_kw[peak.charge], np.inf)
        self._price(blocks, leftover_per_kwh)
        if margin_per_kwh:
            self._add_margin(blocks, margin_per_kwh)
        self._run()
        dc_kwh = self._values[self._stored[0, first + 1]] - stored_kwh
        plant = self._plant
        dc_kw = float(dc_kwh / blocks.hours[0])
        return to_ac(dc_kw, plant["charge_efficiency"], plant["discharge_efficiency"])

    def peaks_kw(self) -> Floats:
        """(paths, peaks) The peaks of the last solution."""
        return np.asarray(self._values)[self._tops.T]

    def _most_kw(self, blocks: Blocks) -> Floats:
        """(5, paths, B) The flows' upper limits. Tight ones leave the least room to cheat."""
        plant, net_kw = self._plant, blocks.net_kw
        room_kw = np.where(blocks.sell_per_kwh < 0, 0.0, plant["export_limit_kwh"])
        whole_kw = self._usable_kwh / blocks.hours
        charge = np.minimum(plant["charge_kwh"], whole_kw) / plant["charge_efficiency"]
        discharge = np.minimum(plant["discharge_kwh"], whole_kw) * plant["discharge_efficiency"]
        charge = np.minimum(charge, np.maximum(plant["import_limit_kwh"] - net_kw, 0))
        discharge = np.minimum(discharge, np.maximum(net_kw + room_kw, 0))
        exported = np.minimum(discharge - net_kw, room_kw)
        most_kw = np.array([charge, discharge, net_kw + charge, exported, -net_kw - room_kw])
        return np.maximum(most_kw, 0)

    def _price(self, blocks: Blocks, leftover_per_kwh: float) -> None:
        plant, weights = self._plant, blocks.weights * len(blocks.weights)
        first = self._first
        self._prices[:, first:] = blocks.buy_per_kwh, -blocks.sell_per_kwh
        priced = np.concatenate([self._prices.ravel(), weights, [leftover_per_kwh]]).tobytes()
        if priced == self._priced:
            return
        self._priced = priced
        wear = np.full(len(self._hours), plant["wear_per_kwh"] / plant["discharge_efficiency"])
        self._costs: Floats = np.vstack([wear, self._prices]) * self._hours * self._discount
        self._cost(self._flows[1:4], self._costs[:, None] * weights[:, None])
        last_per_kwh = leftover_per_kwh * self._discount[-1] * (1 - _PATIENCE)
        self._cost(self._stored[:, -1], -last_per_kwh * weights)
        for peak, rungs in zip(self._peaks, self._rungs, strict=True):
            self._cost(rungs, np.outer(weights, peak.price_per_kw))

    def _add_margin(self, blocks: Blocks, margin_per_kwh: float) -> None:
        """Make the first block's imports, exports and curtailment dearer."""
        plant, first = self._plant, self._first
        # Discharge pays too, or the surplus would be burnt by charging and discharging at once.
        burnt = 1 / (plant["charge_efficiency"] * plant["discharge_efficiency"]) - 1
        margins = margin_per_kwh * blocks.hours[0] * np.array([1.01 * burnt, 1, 1, 1])
        margins[:3] += self._costs[:, first]
        weights = blocks.weights * len(blocks.weights)
        self._cost(self._flows[1:, :, first], margins[:, None] * weights)

    def _run(self) -> None:
        highs = self._highs
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()  # idling is always feasible, so the old basis is to blame
            highs.run()
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS found no schedule: {highs.modelStatusToString(status)}.")
        self._values = highs.getSolution().col_value

    def _cost(self, variables: Ints, costs: Floats) -> None:
        self._highs.changeColsCost(variables.size, variables.ravel(), costs.ravel())

    def _limit(self, variables: Ints, lower: Floats | float, upper: Floats | float) -> None:
        self._highs.changeColsBounds(*_flat(variables, lower, upper))

    def _limit_rows(self, rows: Ints, lower: Floats | float, upper: Floats | float) -> None:
        if rows.size:
            self._highs.changeRowsBounds(*_flat(rows, lower, upper))


def _flat(
    indices: Ints, lower: Floats | float, upper: Floats | float
) -> tuple[int, Ints, Floats, Floats]:
    limits = np.empty((2, *indices.shape))
    limits[0], limits[1] = lower, upper
    return indices.size, indices.ravel(), limits[0].ravel(), limits[1].ravel()
