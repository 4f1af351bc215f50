"""The parts of `periodic-mdp-plus`, against QuantEcon and known answers."""

from itertools import product

import numpy as np
import pytest
from quantecon.markov import DiscreteDP, backward_induction
from quantecon.markov import rouwenhorst as their_rouwenhorst
from scipy.signal import lfilter

from factories import battery
from pvbess_baselines.paper.plus import model
from pvbess_baselines.paper.plus.calendar import Cycle
from pvbess_baselines.paper.plus.chains import ChainSettings, WeekChain, fit_week_chain, rouwenhorst
from pvbess_baselines.paper.plus.ladder import Ladder, LadderSettings, build_ladder
from pvbess_baselines.paper.plus.model import PlusMdp, solve_plus
from pvbess_baselines.planning.bellman import STAGE
from pvbess_gym.kernels.records import HINGE
from pvbess_gym.kernels.world import plant_record

SLOTS, DAYS, CHARGES, POWER_KW, PER_KW, WEAR = 3, 3, 5, 2, 0.7, 0.01
STAGES = SLOTS * DAYS


def ladder_of(*peaks_kw):
    hinges = np.zeros((1, 1), HINGE)
    hinges["extra_per_kw"] = PER_KW
    return Ladder(peaks_kw=np.array(peaks_kw, dtype=float)[:, None], hinges=hinges)


def whole_kwh_model(seed, discount):
    """With no losses and all in whole kWh, the best continuous move is a whole one too."""
    rng = np.random.default_rng(seed)

    def chain():
        return WeekChain(
            usual_kw=rng.integers(0, 4, 2 * SLOTS).astype(float),
            spread_kw=rng.integers(0, 3, 2 * SLOTS).astype(float),
            scores=np.tile([0.0, 1.0], (2 * SLOTS, 1)),
            transitions=rng.dirichlet([1, 1], 2),
        )

    stages, number = np.zeros(STAGES, STAGE), np.arange(STAGES)
    stages["hours"], stages["buy_per_kwh"] = 1, rng.uniform(0.1, 0.5, STAGES)
    stages["sell_per_kwh"] = rng.uniform(0, 0.2, STAGES)
    slots = number % SLOTS + SLOTS * (number >= 2 * SLOTS)
    return PlusMdp(
        plant=plant_record(battery(CHARGES - 1, POWER_KW, wear_per_kwh=WEAR), 1.0, np.inf, np.inf),
        lowest_kwh=0.0,
        spacing_kwh=1.0,
        charge_levels=CHARGES,
        period=Cycle(np.arange(STAGES + 1), stages, slots, rng.random((STAGES, 1)) < 0.7),
        load=chain(),
        pv=chain(),
        ladder=ladder_of(0, 1, 3),
        discount=discount,
    )


def ahead_by_quantecon(mdp):
    """(T, C, P, E) With every state and action written out. An action is a charge and a rung."""
    caps_kw, moves = mdp.ladder.peaks_kw[:, 0], np.kron(mdp.load.transitions, mdp.pv.transitions)
    shape = STAGES, CHARGES, len(caps_kw), len(moves)
    costs, chances, states = [], [], []
    for state, (t, charge, rung, joint) in enumerate(np.ndindex(shape)):
        stage, slot, (load, pv) = mdp.period.stages[t], mdp.period.slots[t], divmod(joint, 2)
        for later, higher in product(range(CHARGES), range(rung, len(caps_kw))):
            if abs(later - charge) > POWER_KW:
                continue
            grid = mdp.load.kw[slot, load] - mdp.pv.kw[slot, pv] + later - charge
            cost = grid * stage["buy_per_kwh" if grid > 0 else "sell_per_kwh"]
            cost += PER_KW * max(grid - caps_kw[higher], 0) * mdp.period.active[t, 0]
            chance = np.zeros(shape)
            if t + 1 < STAGES:
                chance[t + 1, later, higher] = moves[joint]
            else:
                cost += PER_KW * caps_kw[higher]
                chance[0, later, 0] = mdp.discount * moves[joint]
            costs.append(cost + WEAR * max(charge - later, 0))
            chances.append(chance.ravel())
            states.append(state)
    states = np.array(states)
    actions = np.arange(len(states)) - states.searchsorted(states)
    peer = DiscreteDP(-np.array(costs), np.array(chances), 1 - 1e-12, states, actions)
    values = -backward_induction(peer, 12 * STAGES)[0][0].reshape(shape)
    return values[1:] @ moves.T


@pytest.mark.parametrize(("seed", "discount"), [(0, 0.9), (1, 0.9), (2, 0.3), (3, 0.0)])
def test_the_values_are_those_of_quantecon_on_the_model_written_out(seed, discount):
    mdp, kept = whole_kwh_model(seed, discount), SLOTS + 1
    ours, theirs = solve_plus(mdp, kept, tolerance=1e-9), ahead_by_quantecon(mdp)[:kept]
    assert ours - ours[:, :1, :1] == pytest.approx(theirs - theirs[:, :1, :1], abs=1e-4)


def test_an_unfinished_iteration_is_an_error(monkeypatch):
    monkeypatch.setattr(model, "MAX_SWEEPS", 1)
    with pytest.raises(RuntimeError, match="converged"):
        solve_plus(whole_kwh_model(0, 0.9), SLOTS)


@pytest.mark.filterwarnings("ignore:The API of rouwenhorst")
def test_rouwenhorsts_chain_is_that_of_quantecon():
    assert rouwenhorst(5, 0.8) == pytest.approx(their_rouwenhorst(5, 0.8, 1.0).P)


def test_a_chain_recovers_the_week_and_the_errors_that_made_its_data():
    shocks = np.random.default_rng(0).normal(0, 0.6, 70 * 24)
    errors = lfilter([1], [1, -0.8], shocks).reshape(70, 24)  # their deviation is 1
    usual_kw = np.where((2 + np.arange(70)) % 7 < 5, 20.0, 10.0)[:, None]
    settings = ChainSettings(levels=5, other_days=(0.001, 0.5), error_days=42)
    chain = fit_week_chain(usual_kw + errors, 2, settings)
    assert chain.usual_kw.reshape(2, 24).mean(axis=1) == pytest.approx([20, 10], abs=0.4)
    assert chain.spread_kw.mean() == pytest.approx(1, abs=0.15)
    assert np.sort(np.linalg.eigvals(chain.transitions))[-2] == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize(("so_far_kw", "lowest_kw"), [(0, 2), (3, 3)])
def test_the_lowest_rung_is_the_peak_so_far_or_what_every_day_needs(so_far_kw, lowest_kw):
    """4 kW for three hours, which 6 kWh can hold at 2 kW."""
    net_kw = np.tile(1.0 + 3 * (np.arange(24) > 20), (10, 1))
    plant = plant_record(battery(6, 5), 1.0, np.inf, np.inf)
    days = net_kw, np.ones((10, 24, 1), dtype=bool)
    ladder = build_ladder(plant, 6.0, *days, ladder_of(so_far_kw), 20, LadderSettings())
    assert ladder.peaks_kw[0, 0] == pytest.approx(lowest_kw, abs=0.07)
    assert (np.diff(ladder.peaks_kw[:, 0]) > 0).all()
    assert ladder.charges == pytest.approx(PER_KW * ladder.peaks_kw[:, 0])
