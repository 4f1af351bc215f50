"""What a learner sees in `Markov-v0`: a function of the hour and the state alone."""

import numpy as np

from pvbess_gym.common.arrays import Observations
from pvbess_gym.kernels.observation import LIMIT
from pvbess_gym.markov.mdp import Mdp
from pvbess_gym.model.scales import Scales


def state_observations(mdp: Mdp, scales: Scales) -> tuple[tuple[str, ...], Observations]:
    """The names, and a read-only table of (T, N, names).

    The levels are there besides the powers so that no two states look alike, even at night.
    """
    levels, period = mdp.levels, mdp.shape[0]
    hour, charge, load, pv = np.indices((period, *levels))
    load_kw, pv_kw = mdp.load.kw[hour, load], mdp.pv.kw[hour, pv]
    columns = {
        "state_of_charge": charge / (levels.charge - 1),
        "load_level": load / max(levels.load - 1, 1),
        "pv_level": pv / max(levels.pv - 1, 1),
        "load": load_kw / scales.power_kw,
        "pv": pv_kw / scales.power_kw,
        "net": (load_kw - pv_kw) / scales.power_kw,
        "sell": mdp.sell_per_kwh[hour] / scales.price_per_kwh,
        "buy": (mdp.buy_per_kwh[hour] - scales.price_per_kwh) / scales.price_spread_per_kwh,
        "hour_sin": np.sin(2 * np.pi * hour / period),
        "hour_cos": np.cos(2 * np.pi * hour / period),
    }
    stacked = np.stack(list(columns.values()), axis=-1).reshape(*mdp.shape, -1)
    table = np.clip(stacked, -LIMIT, LIMIT).astype(np.float32)
    table.flags.writeable = False
    return tuple(columns), table
