"""`periodic-mdp`: the paper's Algorithms 1 and 2."""

from pvbess_baselines.paper.online import OnlinePlanner
from pvbess_baselines.paper.solver import solve
from pvbess_gym.markov.mdp import Mdp


class PeriodicMdp(OnlinePlanner):
    """Follows the optimal policy of a model that it refits and solves every day."""

    def plan(self, mdp: Mdp, discount: float) -> None:
        self._policy = solve(mdp, discount).policy

    def choose(self, mdp: Mdp, slot: int, state: int) -> int:
        return int(self._policy[slot, state])
