"""`ora`: the one-step roll-out, after the paper's short description of it."""

from dataclasses import replace

import numpy as np

from pvbess_baselines.paper.online import OnlinePlanner
from pvbess_baselines.paper.solver import ROUNDING, solve
from pvbess_gym.markov.chain import Chain
from pvbess_gym.markov.mdp import Mdp


class OneStepRollout(OnlinePlanner):
    """Minimises this step's cost plus the cost-to-go if load and PV then kept to their means.

    It has the model, the grid and the daily refit of `periodic-mdp`, but no transition chances.
    """

    def plan(self, mdp: Mdp, discount: float) -> None:
        load, pv = Chain.certain(mdp.load.expected_kw), Chain.certain(mdp.pv.expected_kw)
        values = solve(replace(mdp, load=load, pv=pv), discount).values
        self._to_go = discount * np.roll(values, -1, axis=0)  # (T, Mc)
        self._tie = ROUNDING * np.abs(values).max()

    def choose(self, mdp: Mdp, slot: int, state: int) -> int:
        charge, joint = divmod(state, mdp.joint_levels)
        least, most = (ends.item(state) for ends in mdp.action_range)
        first = least - mdp.idle_action - mdp.moves.item(0)
        effects = mdp.effects[slot, first : first + most - least + 1, joint]
        totals = (effects["cost"] + self._to_go[slot, charge + effects["shift"]]).tolist()
        enough = min(totals) + self._tie  # on a tie, keep the most charge, as `solve` does
        return int(least + max(k for k, total in enumerate(totals) if total <= enough))
