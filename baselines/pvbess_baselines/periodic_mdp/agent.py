"""`periodic-mdp`: the paper's Algorithms 1 and 2."""

from pvbess_baselines.periodic_mdp.online import OnlinePlanner
from pvbess_baselines.periodic_mdp.solver import solve
from pvbess_gym.arrays import Ints
from pvbess_gym.markov.mdp import Mdp


class PeriodicMdp(OnlinePlanner):
    """Follows the optimal policy of a model that it refits and solves every day."""

    def plan(self, mdp: Mdp, discount: float) -> Ints:
        return solve(mdp, discount).policy
