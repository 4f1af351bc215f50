"""The few paths that a plan has time for, drawn from the forecast's many."""

import numpy as np

from pvbess_baselines.planning.outlook import Blocks
from pvbess_baselines.planning.plan import Chain
from pvbess_gym.common.arrays import Floats


def cautious(blocks: Blocks, forecast: Blocks, caution: float) -> Blocks:
    """Paths that by each block have used `caution` of the forecast's standard deviations more."""
    more_kwh = caution * forecast.spread_kwh
    more_kwh[1:] -= more_kwh[:-1]
    return blocks._replace(net_kw=blocks.net_kw + more_kwh / blocks.hours)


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


def as_chain(blocks: Blocks) -> Chain:
    """A chain in which each path stays itself, so that a plan knows it after the first block."""
    moves = np.eye(len(blocks.weights))[None].repeat(len(blocks.hours), axis=0)
    return Chain(np.ascontiguousarray(blocks.net_kw.T), moves, blocks.weights)
