"""The compiled recursion against a search over a fine grid of moves, written out in NumPy."""

import numpy as np
import pytest

from factories import battery
from pvbess_baselines.planning.bellman import STAGE, cost_to_go
from pvbess_gym.kernels.world import plant_record

LEVELS, SPACING_KWH, POWER_KW, EFFICIENCY, WEAR = 6, 1.0, 2.7, 0.9, 0.01
CAPS_KW = {
    "one row": [[0.5, 1.0, 2.5], [1.0, 1.0, 3.0]],
    "two rows": [[0.5, 0.5, 0.5, 2.0, 2.0, 2.0], [1.0, 1.6, 3.0, 1.0, 1.6, 3.0]],
}


def searched(after, net_kw, buy, sell, caps_kw, excess_per_kw, import_limit_kw):
    """(levels, Z) The least cost of an hour at this net load and of what follows."""
    stored_kwh = SPACING_KWH * np.arange(LEVELS)
    most_kw = min(POWER_KW / EFFICIENCY, max(import_limit_kw - net_kw, 0))
    ac_kw = np.append(np.linspace(-POWER_KW * EFFICIENCY, most_kw, 4001), 0.0)
    dc_kw = np.where(ac_kw > 0, ac_kw * EFFICIENCY, ac_kw / EFFICIENCY)
    grid_kw = net_kw + ac_kw
    hour = np.where(grid_kw > 0, buy, sell) * grid_kw + WEAR * np.maximum(-dc_kw, 0)
    least = np.empty(after.shape)
    for z, caps in enumerate(caps_kw.T):
        cost = hour + np.maximum(grid_kw[:, None] - caps, 0) @ excess_per_kw
        then = np.interp(stored_kwh[:, None] + dc_kw, stored_kwh, after[:, z], np.inf, np.inf)
        least[:, z] = (cost + then).min(axis=1)
    higher = (caps_kw[:, None, :] >= caps_kw[:, :, None]).all(axis=0)
    return np.where(higher, least[:, None, :], np.inf).min(axis=2)


@pytest.mark.parametrize("import_limit_kw", [np.inf, 3.3])
@pytest.mark.parametrize("sell", [0.05, 0.6])
@pytest.mark.parametrize("layout", CAPS_KW)
def test_a_stage_is_the_best_of_all_moves_and_all_higher_peaks(layout, sell, import_limit_kw):
    rng, caps_kw = np.random.default_rng(0), np.array(CAPS_KW[layout])
    cell = battery(SPACING_KWH * (LEVELS - 1), POWER_KW, EFFICIENCY, wear_per_kwh=WEAR)
    net_kw, excess_per_kw = np.array([-1.3, 0.4, 2.9]), np.array([0.7, 0.4])
    moves = rng.dirichlet(np.ones(3), 3).T
    last = rng.random((LEVELS, caps_kw.shape[1], 3)) - 0.4 * np.arange(LEVELS)[:, None, None]
    found = cost_to_go(
        plant_record(cell, 1.0, import_limit_kw),
        np.array([(1.0, 0.3, sell, 0.0, 0.0, 0.0)] * 2, STAGE),
        np.array([net_kw] * 2),
        np.array([moves] * 2, order="C"),
        caps_kw,
        np.array([excess_per_kw] * 2),
        SPACING_KWH,
        last,
    )
    values = [
        searched(last[:, :, k], kw, 0.3, sell, caps_kw, excess_per_kw, import_limit_kw)
        for k, kw in enumerate(net_kw)
    ]
    assert found[0] == pytest.approx(np.stack(values, axis=2) @ moves, abs=3e-3)
