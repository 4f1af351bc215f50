"""The finite periodic MDP of the paper's Section 3.

A day has T decisions. The state is a charge level c, a load level l and a PV level p, numbered
i = (c·Ml + l)·Mp + p, so there are N = Mc·Ml·Mp. Action a moves the charge by a − (Mc − 1) levels.
Load and PV move independently of each other and of the action. Their joint level is e = l·Mp + p.
"""

import operator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pvbess_gym.common.arrays import Bools, Floats, Ints
from pvbess_gym.common.errors import InputError
from pvbess_gym.kernels.records import Record, Records
from pvbess_gym.markov.chain import Chain
from pvbess_gym.markov.moves import EFFECT, fill_effects, moves_within_power

Sparse = Any  # a scipy.sparse.csr_matrix

# The tables of a larger model would take gigabytes.
MOST_LEVELS, MOST_STATES = 1000, 100_000


class Levels(NamedTuple):
    """(Mc, Ml, Mp). The defaults are the paper's."""

    charge: int = 10
    load: int = 6
    pv: int = 6


def check_levels(levels: Any) -> Levels:
    try:
        charge, load, pv = map(operator.index, levels)
    except (TypeError, ValueError):
        charge = load = pv = 0
    if charge < 2 or load < 1 or pv < 1:
        raise InputError(
            f"levels is {levels!r}: it must be three whole numbers, such as (10, 6, 6), for the "
            "charge (2 or more), the load and the PV (1 or more)."
        )
    if max(charge, load, pv) > MOST_LEVELS or charge * load * pv > MOST_STATES:
        raise InputError(
            f"levels is {levels!r}: each may be at most {MOST_LEVELS:,}, and their product at most "
            f"{MOST_STATES:,}."
        )
    return Levels(charge, load, pv)


@dataclass(frozen=True, eq=False, kw_only=True)
class Mdp:
    """The model of one typical day, repeated for ever. Its cost is energy charges plus wear.

    Attributes:
        plant: The `PLANT` record, for steps as long as one decision.
        capacity_kwh: The battery's capacity at its age.
        charge_levels: Mc.
        load: The load's chain.
        pv: The PV's chain.
        buy_per_kwh: (T,) The buy price.
        sell_per_kwh: (T,) The sell price.
    """

    plant: Record
    capacity_kwh: float
    charge_levels: int
    load: Chain
    pv: Chain
    buy_per_kwh: Floats
    sell_per_kwh: Floats

    @property
    def levels(self) -> Levels:
        return Levels(self.charge_levels, self.load.levels, self.pv.levels)

    @cached_property
    def shape(self) -> tuple[int, int]:
        """(T, N), the shape of a table of values or of actions."""
        return len(self.buy_per_kwh), self.charge_levels * self.joint_levels

    @cached_property
    def joint_levels(self) -> int:
        """E = Ml·Mp."""
        return self.load.levels * self.pv.levels

    @property
    def idle_action(self) -> int:
        return self.charge_levels - 1

    @cached_property
    def stored_kwh(self) -> Floats:
        """(Mc,) The energy at each charge level (Eq. 12)."""
        return np.linspace(self.plant["min_kwh"], self.capacity_kwh, self.charge_levels)

    @cached_property
    def net_kw(self) -> Floats:
        """(T, E) Load less PV."""
        return (self.load.kw[:, :, None] - self.pv.kw[:, None]).reshape(-1, self.joint_levels)

    @cached_property
    def moves(self) -> Ints:
        """(K,) The changes of level that the battery's power allows, in rising order."""
        size_kwh = np.ptp(self.stored_kwh) / (self.charge_levels - 1)
        return moves_within_power(self.plant, size_kwh, self.charge_levels)

    @cached_property
    def effects(self) -> Records:
        """(T, K, E) The `EFFECT` of each move."""
        effects = np.zeros((self.shape[0], len(self.moves), self.joint_levels), EFFECT)
        fill_effects(
            self.plant,
            float(self.capacity_kwh),
            self.charge_levels,
            self.moves,
            self.net_kw * self.plant["step_hours"],
            self.buy_per_kwh,
            self.sell_per_kwh,
            effects,
        )
        return effects

    @cached_property
    def action_range(self) -> tuple[Ints, Ints]:
        """(N,) twice: each state's lowest and highest action under Eq. 4."""
        level = np.arange(self.shape[1]) // self.joint_levels
        least = np.maximum(self.moves[0], -level)
        most = np.minimum(self.moves[-1], self.charge_levels - 1 - level)
        return least + self.idle_action, most + self.idle_action

    @cached_property
    def action_masks(self) -> Bools:
        """(N, 2·Mc − 1) Which actions each state allows, at any time of day."""
        (least, most), actions = self.action_range, np.arange(2 * self.charge_levels - 1)
        return np.asarray((least[:, None] <= actions) & (actions <= most[:, None]))

    @property
    def start_distribution(self) -> Floats:
        """(N,) At midnight: any charge, with load and PV as often as they were seen."""
        joint = np.outer(self.load.frequencies[0], self.pv.frequencies[0]).ravel()
        return np.tile(joint / self.charge_levels, self.charge_levels)

    def state(self, slot: int, stored_kwh: float, load_kw: float, pv_kw: float) -> int:
        """The state nearest to measured values, at time of day `slot`."""
        charge = int(np.abs(self.stored_kwh - stored_kwh).argmin())
        joint = self.load.level(slot, load_kw) * self.pv.levels + self.pv.level(slot, pv_kw)
        return charge * self.joint_levels + joint

    def effect(self, slot: ArrayLike, state: ArrayLike, action: ArrayLike) -> Record:
        """The `EFFECT` of each action. One that Eq. 4 forbids is cut to the nearest allowed."""
        least, most = self.action_range
        slot, state = np.asarray(slot), np.asarray(state)
        move = np.minimum(np.maximum(action, least[state]), most[state]) - self.idle_action
        return self.effects[slot, move - self.moves[0], state % self.joint_levels]

    def outcomes(self, states: Ints, actions: Ints) -> tuple[Floats, Sparse]:
        """The cost (L,) and next-state chances (L, T·N) of L pairs. States are hour·N + i."""
        from scipy import sparse  # slow to import, and the fast solver doesn't need it

        (period, count), joint_levels = self.shape, self.joint_levels
        slot, state = np.divmod(states, count)
        effect = self.effect(slot, state, actions)
        charge, joint = np.divmod(state, joint_levels)
        both = np.einsum("hab,hcd->hacbd", self.load.transitions, self.pv.transitions)
        rows = sparse.csr_matrix(both.reshape(-1, joint_levels))[slot * joint_levels + joint]
        first = (slot + 1) % period * count + (charge + effect["shift"]) * joint_levels
        columns = rows.indices + np.repeat(first, np.diff(rows.indptr))
        shape = len(states), period * count
        return effect["cost"].copy(), sparse.csr_matrix((rows.data, columns, rows.indptr), shape)

    def state_action_form(self) -> tuple[Floats, Sparse, Ints, Ints]:
        """`(cost, transitions, state_indices, action_indices)` of every allowed pair.

        This is the stationary MDP over T·N states, numbered hour·N + i. QuantEcon maximises, so it
        takes `DiscreteDP(-cost, transitions, discount, state_indices, action_indices)`.
        """
        states, actions = np.nonzero(np.tile(self.action_masks, (self.shape[0], 1)))
        states, actions = np.ascontiguousarray(states), np.ascontiguousarray(actions)
        return (*self.outcomes(states, actions), states, actions)
