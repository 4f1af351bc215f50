import highspy
import numpy as np
import pytest

from factories import make_site
from pvbess_baselines.planning.linear import Program
from pvbess_bench import evaluate
from pvbess_gym.model.tariff import DemandCharge


@pytest.fixture(autouse=True)
def _no_pool_of_threads():
    """As in a new process, before and after."""
    highspy.Highs.resetGlobalScheduler(True)
    yield
    highspy.Highs.resetGlobalScheduler(True)


def users_model(threads):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", threads)
    x = highs.addIntegral(lb=0, ub=10)
    highs.addConstr(2 * x >= 5)
    highs.setObjective(x)
    return highs


def our_model():
    program = Program()
    x = program.variables(1, 0, 10, integer=True)
    program.rows((2, x), lower=5)
    program.add_cost((1, x))
    return program.load()


@pytest.mark.parametrize("threads", [0, 2, 3])
@pytest.mark.parametrize("order", [1, -1])
def test_our_model_and_a_users_take_turns_in_either_order(threads, order):
    for highs in [our_model(), users_model(threads)][::order] * 2:
        highs.clearSolver()
        highs.run()
        assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        assert highs.getInfo().objective_function_value == 3


def test_an_agent_with_its_own_highs_is_scored_against_the_oracle():
    class Solver:
        def reset(self, briefing):
            self.highs = users_model(2)

        def act(self, now):
            self.highs.clearSolver()
            assert self.highs.run() == highspy.HighsStatus.kOk
            return 0.0

    peak = DemandCharge(name="peak", active=np.ones(4, bool), price_per_kw=10)
    for _ in range(2):  # the agent runs before the oracle, and then after it
        site = make_site([1.0, 1, 1, 5], tariff={"demand": (peak,)})
        assert evaluate(Solver(), site, "all").score == 0
