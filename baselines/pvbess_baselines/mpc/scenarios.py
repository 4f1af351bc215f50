"""The few paths that a linear program has time for, drawn from the forecast's many."""

import numpy as np

from pvbess_baselines.planning.outlook import Blocks
from pvbess_gym.common.arrays import Floats


def cautious(blocks: Blocks, forecast: Blocks, caution: float) -> Blocks:
    """Paths that by each block have used `caution` of the forecast's standard deviations more."""
    more_kw = caution * np.diff(forecast.spread_kwh, prepend=0) / blocks.hours
    return blocks._replace(net_kw=blocks.net_kw + more_kw)


def mean_path(blocks: Blocks) -> Blocks:
    return blocks._replace(net_kw=blocks.mean_kw[None], weights=np.ones(1))


def strata(blocks: Blocks, shares: Floats, focus_hours: float) -> Blocks:
    """The mean path of each stratum, from the most energy used to the least.

    Args:
        blocks: The forecast.
        shares: The strata's probabilities.
        focus_hours: Paths are ordered by the energy that they use, discounted over this time.
    """
    focus = blocks.hours * np.exp(-np.cumsum(blocks.hours) / focus_hours)
    order = np.argsort(-(blocks.net_kw @ focus))
    reached = np.concatenate([[0], np.cumsum(blocks.weights[order])])
    bounds = np.concatenate([[0], np.cumsum(shares)])
    overlap = np.diff(np.clip(reached, bounds[:-1, None], bounds[1:, None]), axis=1)
    net_kw = overlap @ blocks.net_kw[order] / shares[:, None]
    return blocks._replace(net_kw=net_kw, weights=shares)
