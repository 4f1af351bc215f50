"""A small Markov chain that behaves like the forecast's many paths.

The nodes of a block are the means of strata of its net load, so they keep its skew. From block to
block their normal scores follow a first-order autoregression, whose slope gives the energy used
over the last hours the variance that it has in the paths. That is what a battery feels: a dull
day drains it, and noise from hour to hour does not.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pvbess_baselines.planning.history import History
from pvbess_baselines.planning.outlook import Blocks
from pvbess_baselines.planning.plan import Chain
from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.kernels.compile import kernel

_SLOPES = 50  # moves are tabulated for slopes from 0 up to 1, in so many steps
_RANKS = 100  # and beliefs for so many ranks


class Strata(NamedTuple):
    """K strata of a normal score.

    Attributes:
        weights: (K,) Their probabilities.
        scores: (K,) Their means.
        moves: (slopes, K, K) For each slope, the chance of each stratum after each other one.
        beliefs: (ranks + 1, K) The chance of each stratum, by the share of paths that lie lower.
    """

    weights: Floats
    scores: Floats
    moves: Floats
    beliefs: Floats


@lru_cache(maxsize=8)
def normal_strata(count: int, lowest: float, highest: float, blur: float) -> Strata:
    """Strata that are cut at evenly spaced scores. A measured score is taken to err by `blur`."""
    cuts = np.array([-np.inf, *np.linspace(lowest, highest, count - 1), np.inf])
    weights = np.diff(ndtr(cuts))
    scores = -np.diff(np.exp(-(cuts**2) / 2)) / np.sqrt(2 * np.pi) / weights
    slopes = (np.arange(_SLOPES) / _SLOPES)[:, None, None]
    joint = np.diff(ndtr((cuts - slopes * scores[:, None]) / np.sqrt(1 - slopes**2)))
    for _ in range(50):  # so that no stratum gains or loses probability
        joint *= weights / joint.sum(axis=1, keepdims=True)
        joint *= weights[:, None] / joint.sum(axis=2, keepdims=True)
    moves = np.ascontiguousarray((joint / weights[:, None]).transpose(0, 2, 1))
    measured = ndtri((np.arange(_RANKS + 1) + 0.5) / (_RANKS + 1))[:, None] / (1 + blur**2)
    beliefs = np.diff(ndtr((cuts - measured) * np.sqrt(1 + blur**2) / (blur + 1e-9)))
    return Strata(weights, scores, moves, beliefs)


@dataclass(frozen=True, eq=False)
class MarkovChain(Chain):
    """It finds its place by how the running sum of the net load ranks among the paths'.

    Attributes:
        strata: The nodes' strata.
        kept: (B,) The share of the running sum that is left after each block.
        forecast: The paths.
    """

    strata: Strata
    kept: Floats
    forecast: Blocks

    def belief(self, history: History, starts: Ints) -> Floats:
        if len(starts) == 1:
            return self.weights
        paths = self.forecast
        lower = _share_lower(
            history.kw, starts, paths.net_kw, paths.weights, paths.hours, self.kept
        )
        return np.asarray(self.strata.beliefs[round(lower * _RANKS)])


def markov_chain(forecast: Blocks, strata: Strata, state_hours: float, tail: float) -> MarkovChain:
    """The chain, for running sums over `state_hours`. See `StateSettings` for `tail`."""
    by_block = np.ascontiguousarray(forecast.net_kw.T)
    net_kw = _strata_means(by_block, by_block.argsort(), forecast.weights, strata.weights)
    if tail:
        mean_kw = (net_kw @ strata.weights)[:, None]
        net_kw += tail * np.maximum(strata.scores - 1, 0) * (net_kw - mean_kw)
    kept = np.exp(forecast.hours / -state_hours)
    slopes = _slopes(by_block, forecast.weights, forecast.hours, kept)
    return MarkovChain(net_kw, strata.moves[slopes], strata.weights, strata, kept, forecast)


@kernel
def _strata_means(net_kw: Floats, order: Ints, weights: Floats, shares: Floats) -> Floats:
    """(B, K) from (B, paths) and each block's `order`. A path may straddle several strata."""
    means_kw = np.zeros((len(net_kw), len(shares)))
    for b in range(len(net_kw)):
        k, room = 0, shares[0]
        for path in order[b]:
            weight = weights[path]
            while weight > room and k < len(shares) - 1:
                means_kw[b, k] += room * net_kw[b, path]
                weight, k = weight - room, k + 1
                room = shares[k]
            means_kw[b, k] += weight * net_kw[b, path]
            room -= weight
        for k in range(len(shares)):
            means_kw[b, k] /= shares[k]
    return means_kw


@kernel
def _slopes(net_kw: Floats, weights: Floats, hours: Floats, kept: Floats) -> Ints:
    """(B,) Rows of `Strata.moves`: each block's score on that of the block before.

    The slope is cov(score[b], sum[b − 1]) / cov(score[b − 1], sum[b − 1]).
    """
    slopes, sums_kwh, before = np.zeros(len(hours), np.int64), np.zeros(len(weights)), 0.0
    for b in range(1, len(hours)):  # the first block is known
        mean_kw, variance, shared = 0.0, 0.0, 0.0
        for path in range(len(weights)):
            mean_kw += weights[path] * net_kw[b, path]
        for path in range(len(weights)):
            error_kw = net_kw[b, path] - mean_kw
            variance += weights[path] * error_kw**2
            shared += weights[path] * error_kw * sums_kwh[path]
            sums_kwh[path] = kept[b] * sums_kwh[path] + hours[b] * error_kw
        spread_kw = np.sqrt(variance) + 1e-300
        if before > 0:
            slopes[b] = round(min(max(shared / spread_kw / before * _SLOPES, 0.0), _SLOPES - 1.0))
        before = (kept[b] * shared + hours[b] * variance) / spread_kw
    return slopes


@kernel
def _share_lower(
    kw: Floats, starts: Ints, net_kw: Floats, weights: Floats, hours: Floats, kept: Floats
) -> float:
    """The weight of the paths whose running sum is below the real one. Ties count half."""
    gaps_kwh, share = np.zeros(len(weights)), 0.0
    for b in range(1, len(starts)):
        steps, lived_kw = (
            range(starts[b], starts[b + 1] if b + 1 < len(starts) else kw.shape[1]),
            0.0,
        )
        for step in steps:
            lived_kw += (kw[0, step] - kw[1, step]) / len(steps)
        for path in range(len(weights)):
            gaps_kwh[path] = kept[b] * gaps_kwh[path] + hours[b] * (lived_kw - net_kw[path, b])
    for path in range(len(weights)):
        share += weights[path] * (1 + np.sign(gaps_kwh[path])) / 2
    return share
