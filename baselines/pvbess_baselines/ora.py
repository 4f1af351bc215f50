"""`ora`: the one-step roll-out, after the paper's short description of it."""

from dataclasses import replace

import numpy as np

from pvbess_baselines.periodic_mdp.online import OnlinePlanner
from pvbess_baselines.periodic_mdp.solver import ROUNDING, solve
from pvbess_gym.arrays import Ints
from pvbess_gym.markov.chain import Chain
from pvbess_gym.markov.mdp import Mdp


class OneStepRollout(OnlinePlanner):
    """Minimises this step's cost plus the cost-to-go if load and PV then kept to their means.

    It has the model, the grid and the daily refit of `periodic-mdp`, but no transition chances.
    """

    def plan(self, mdp: Mdp, discount: float) -> Ints:
        load, pv = Chain.certain(mdp.load.expected_kw), Chain.certain(mdp.pv.expected_kw)
        to_go = np.roll(solve(replace(mdp, load=load, pv=pv), discount).values, -1, axis=0)
        # Axes: time of day, charge level, move, joint level of load and PV.
        slot = np.arange(len(to_go))[:, None, None, None]
        charge, top = np.arange(mdp.charge_levels)[:, None, None], mdp.charge_levels - 1
        effects, aim = mdp.effects[:, None], charge + mdp.moves[:, None]
        landing = np.clip(charge + effects["shift"], 0, top)
        total = effects["cost"] + discount * to_go[slot, landing]
        total += np.where((aim < 0) | (aim > top), np.inf, 0.0)
        best = total <= total.min(axis=2, keepdims=True) + ROUNDING * np.abs(to_go).max()
        move = mdp.moves[-1] - best[:, :, ::-1].argmax(axis=2)  # on a tie, keep the most charge
        return np.asarray(move + mdp.idle_action).reshape(mdp.shape)
