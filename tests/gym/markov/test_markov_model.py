import numpy as np
import pytest

from factories import battery, make_site, random_site
from pvbess_gym import load_task
from pvbess_gym.markov.chain import fit_chain
from pvbess_gym.markov.intervals import Intervals
from pvbess_gym.markov.mdp import Levels
from pvbess_gym.markov.month import fit_month, month_steps
from pvbess_gym.model.clock import regular_clock

# Four days of two intervals. Mornings are 1, 5, 3, 1 and afternoons 10, 30, 30, 20.
HALF_DAYS = Intervals.over(regular_clock("2024-01-01", 96), 720)
KW = np.array([1.0, 10, 5, 30, 3, 30, 1, 20])


def test_load_levels_run_from_the_minimum_to_the_maximum_and_pv_levels_from_zero():
    assert fit_chain(HALF_DAYS, KW, 3, from_zero=False).kw.tolist() == [[1, 3, 5], [10, 20, 30]]
    assert fit_chain(HALF_DAYS, KW, 3, from_zero=True).kw.tolist() == [[0, 2.5, 5], [0, 15, 30]]


def test_transitions_are_counted_and_an_unseen_level_takes_the_hours_frequencies():
    chain = fit_chain(HALF_DAYS, KW, 3, from_zero=False)
    assert chain.transitions[0].tolist() == [[0.5, 0.5, 0], [0, 0, 1], [0, 0, 1]]
    # The only afternoon at 20 is the last, so nothing is known to follow it.
    assert chain.transitions[1] == pytest.approx(np.array([[0, 0, 1], [1 / 3] * 3, [0.5, 0.5, 0]]))
    assert chain.expected_kw == pytest.approx([2.5, 22.5])


def test_levels_are_rounded_to_the_nearest_and_clipped():
    chain = fit_chain(HALF_DAYS, KW, 3, from_zero=False)
    assert [chain.level(0, kw) for kw in (-9, 1.9, 2.1, 4.1, 99)] == [0, 0, 1, 2, 2]


def test_one_level_is_the_mean():
    assert fit_chain(HALF_DAYS, KW, 1, from_zero=True).kw.tolist() == [[2.5], [22.5]]


def test_a_repeated_hour_is_two_intervals_and_its_jump_is_no_transition():
    clock = regular_clock("2024-11-03", 8, 30)
    clock[4:] -= np.timedelta64(60, "m")
    hours = Intervals.over(clock, 60)
    assert hours.slots.tolist() == [0, 1, 1, 2]
    chain = fit_chain(hours, np.array([1.0, 1, 2, 1]), 2, from_zero=False)
    assert chain.transitions[1].tolist() == [[1, 0], [1, 0]]
    assert chain.transitions.sum(axis=2) == pytest.approx(1)
    assert np.isfinite(chain.kw).all()


def test_the_hotels_july_has_the_papers_grid():
    mdp = fit_month(load_task("hotel").sites[0], 7, Levels())
    capacity_kwh = 90 * 13.5 * (1 - 0.0036 * 6**0.75 - 0.0155 * 6**0.5)
    assert mdp.shape == (24, 360)
    assert np.diff(mdp.stored_kwh) == pytest.approx(capacity_kwh / 9)
    assert mdp.moves.tolist() == [-3, -2, -1, 0, 1, 2, 3]
    assert mdp.buy_per_kwh[[8, 9, 12, 18, 21]] == pytest.approx(
        [0.08651, 0.11333, 0.15384, 0.11333, 0.08651]
    )


def test_the_state_action_form_is_the_papers_equations_written_out():
    mdp = fit_month(load_task("hotel").sites[0], 7, Levels(4, 3, 2))
    cost, transitions, states, actions = mdp.state_action_form()
    size_kwh, rows = mdp.capacity_kwh / 3, transitions.toarray().reshape(-1, 24, 4, 3, 2)
    assert len(states) == 24 * 6 * (2 + 3 + 3 + 2)
    for pair, (state, action) in enumerate(zip(states, actions, strict=True)):
        hour, charge, load, pv = np.unravel_index(state, (24, 4, 3, 2))
        dc_kwh = (action - 3) * size_kwh
        ac_kwh = dc_kwh * 0.94 if dc_kwh < 0 else dc_kwh / 0.94
        bought_kwh = max(0, mdp.load.kw[hour, load] - mdp.pv.kw[hour, pv] + ac_kwh)
        assert cost[pair] == pytest.approx(bought_kwh * mdp.buy_per_kwh[hour])
        expected = np.zeros((24, 4, 3, 2))
        chances = np.outer(mdp.load.transitions[hour, load], mdp.pv.transitions[hour, pv])
        expected[(hour + 1) % 24, charge + action - 3] = chances
        assert np.allclose(rows[pair], expected)


def test_a_move_that_a_grid_limit_cuts_falls_to_the_level_below():
    limits = {"import_limit_kw": 3.0, "export_limit_kw": 0.0}
    mdp = fit_month(make_site([1.5] * 24, battery=battery(4, 4), **limits), 1, Levels(5, 1, 1))
    out, into = mdp.effect(0, 4, 0), mdp.effect(0, 0, 8)
    assert (out["battery_kwh"], out["grid_kwh"], out["shift"]) == (-1.5, 0, -2)
    assert (into["battery_kwh"], into["grid_kwh"], into["shift"]) == (1.5, 3, 1)


@pytest.mark.parametrize("seed", range(12))
def test_no_move_makes_energy_or_leaves_the_grid_of_levels(seed):
    site = random_site(seed, days=6)
    mdp, cell = fit_month(site, 2, Levels(14, 3, 3)), site.battery
    ac_kwh = mdp.effects["battery_kwh"]
    dc_kwh = np.where(
        ac_kwh > 0, ac_kwh * cell.charge_efficiency, ac_kwh / cell.discharge_efficiency
    )
    assert (mdp.effects["shift"] * np.diff(mdp.stored_kwh)[0] <= dc_kwh + 1e-6).all()
    _, transitions, states, _ = mdp.state_action_form()
    pairs, reached = transitions.nonzero()
    assert np.allclose(transitions.sum(axis=1), 1)
    assert np.array_equal(reached // mdp.shape[1], (states[pairs] // mdp.shape[1] + 1) % 24)


def test_a_month_that_the_data_has_twice_is_the_longer_one():
    site = make_site(np.ones(24 * 375), start="2023-01-30")
    assert str(site.clock[month_steps(site, 1)][0]) == "2024-01-01T00:00"
