from dataclasses import replace

import numpy as np
import pytest
from quantecon.markov import DiscreteDP

from factories import battery, make_site, random_site
from pvbess_baselines import solve
from pvbess_baselines.paper import dense, solver
from pvbess_baselines.paper.dense import solve_dense
from pvbess_gym import InputError, load_task
from pvbess_gym.markov.mdp import Levels
from pvbess_gym.markov.month import fit_month


@pytest.fixture(scope="module")
def july():
    return fit_month(load_task("hotel").sites[0], 7, Levels())


def quantecon(mdp, discount):
    cost, transitions, states, actions = mdp.state_action_form()
    return DiscreteDP(-cost, transitions, discount, states, actions)


def never_mixing():
    """The load stays high or low for ever, so no number of days forgets the first state."""
    buy = np.tile(np.linspace(0.1, 0.4, 24), 2)
    mdp = fit_month(make_site([1.0] * 24 + [3.0] * 24, buy=buy), 1, Levels(6, 2, 1))
    return replace(mdp, load=replace(mdp.load, transitions=np.tile(np.eye(2), (24, 1, 1))))


def test_the_fast_form_agrees_with_the_dense_algorithm_1(july):
    assert np.abs(solve(july).values - solve_dense(july).values).max() < 1e-8


def test_values_and_policy_agree_with_quantecon(july):
    solution, peer = solve(july, discount=0.999), quantecon(july, 0.999)
    theirs = peer.solve("policy_iteration", max_iter=25).v
    assert np.abs(solution.values.ravel() + theirs).max() < 1e-8
    assert np.abs(peer.evaluate_policy(solution.policy.ravel()) - theirs).max() < 1e-8


@pytest.mark.parametrize("method", [solve, solve_dense])
@pytest.mark.parametrize("discount", [0.99, 0.999])
def test_a_small_case_has_its_closed_form(method, discount):
    """1 kW of load, and 1 kWh at 0.9 each way. It charges in the last cheap hour, 11, because
    paying later is cheaper, and discharges in the first dear one, 12."""
    buy = np.repeat([0.1, 0.3], 12)
    mdp = fit_month(make_site(np.ones(24), buy=buy, battery=battery(1, 1, 0.9)), 1, Levels(2, 1, 1))
    day = buy @ discount ** np.arange(24) + 0.1 / 0.9 * discount**11 - 0.3 * 0.9 * discount**12
    solution = method(mdp, discount)
    assert solution.values[0, 0] == pytest.approx(day / (1 - discount**24), abs=1e-8)
    assert solution.policy[:, 0].tolist() == [1] * 11 + [2] + [1] * 12
    assert solution.policy[12, 1] == 0


@pytest.mark.parametrize("seed", range(16))
def test_the_two_forms_agree_on_random_sites(seed):
    mdp = fit_month(random_site(seed, days=8), 2, Levels(7 + seed, 1 + seed % 3, 1 + seed % 2))
    discount = [0.0, 0.9, 0.999, 0.9999][seed % 4]
    solution = solve(mdp, discount)
    assert np.abs(solution.values - solve_dense(mdp, discount).values).max() < 1e-8
    assert mdp.action_masks[np.arange(mdp.shape[1]), solution.policy].all()
    achieved = -quantecon(mdp, discount).evaluate_policy(solution.policy.ravel())
    assert np.abs(achieved - solution.values.ravel()).max() < 1e-8


@pytest.mark.parametrize("discount", [0.999, 0.999999])
def test_a_model_that_never_mixes_is_still_solved(discount):
    mdp = never_mixing()
    assert solve(mdp, discount).values == pytest.approx(solve_dense(mdp, discount).values, rel=1e-9)


def test_exact_policy_iteration_ends_despite_the_ties(july, monkeypatch):
    expected = solve(july).values
    monkeypatch.setattr(solver, "MAX_SWEEPS", 1)
    monkeypatch.setattr(solver, "MAX_ITERATIONS", 10)
    assert np.abs(solve(july).values - expected).max() < 1e-8


def test_reaching_the_cap_is_an_error(july, monkeypatch):
    monkeypatch.setattr(solver, "MAX_SWEEPS", 1)
    for module, method in ((solver, solve), (dense, solve_dense)):
        monkeypatch.setattr(module, "MAX_ITERATIONS", 1)
        with pytest.raises(RuntimeError, match="1 iterations"):
            method(july)


def test_a_tie_goes_to_the_most_charge():
    free = fit_month(make_site(np.ones(24), buy=0.0, battery=battery(2, 1)), 1, Levels(3, 1, 1))
    assert solve(free).policy.tolist() == [[3, 3, 2]] * 24


@pytest.mark.parametrize("discount", [1, -0.1, np.nan, "0.9"])
def test_a_discount_outside_its_range_is_refused(july, discount):
    with pytest.raises(InputError, match="below 1"):
        solve(july, discount)
