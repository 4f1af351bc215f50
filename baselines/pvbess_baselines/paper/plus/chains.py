"""Load or PV as a periodic Markov chain, with weekdays apart from weekends.

As in Eq. 7, the quantity is an offset plus a spread times a level's value. But a few weeks hold too
few transitions to count for each time of day. So the levels are quantiles of the recent errors of
the offset, and they move by Rouwenhorst's chain, whose one parameter is their autocorrelation.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from pvbess_gym.common.arrays import Bools, Floats

WORKDAYS = 5  # days of the week from this one on are the weekend
_HALF_LIVES_DAYS = (3.0, 7.0, 20.0)


@dataclass(frozen=True)
class ChainSettings:
    """How a chain is fitted.

    Attributes:
        levels: M, the number of levels.
        other_days: The weights that are tried for days of the other kind. (1,) has one kind.
        error_days: The latest days, whose errors give the levels.
        pooled_hours: Errors up to so far from a time of day count as its own.
        lag_hours: The lag at which the chain has the errors' autocorrelation.
        memory_hours: The present level is judged from the errors of about this time.
    """

    levels: int
    other_days: tuple[float, ...]
    error_days: int
    pooled_hours: float = 1.0
    lag_hours: float = 2.0
    memory_hours: float = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class WeekChain:
    """A chain of M levels over 2·S slots: a weekday's S times of day, and then a weekend day's.

    Attributes:
        usual_kw: (2·S,) The offset.
        spread_kw: (2·S,) The size of its errors.
        scores: (2·S, M) Each level, in spreads from the offset. They rise.
        transitions: (M, M) The chance of each level one slot later.
    """

    usual_kw: Floats
    spread_kw: Floats
    scores: Floats
    transitions: Floats

    @cached_property
    def kw(self) -> Floats:
        """(2·S, M) The power that each level stands for."""
        return np.maximum(self.usual_kw[:, None] + self.spread_kw[:, None] * self.scores, 0.0)


class Score:
    """How far load or PV has lately been from the usual, in the spreads of its chain.

    Each step's error counts `fading` times as much as the next one's.
    """

    def __init__(self, fading: float) -> None:
        self._new, self._error, self._weight = 1 - fading, 0.0, 0.0

    def follow(self, chain: WeekChain) -> None:
        """Call with each new chain."""
        self._usual_kw, self._spread_kw = chain.usual_kw.tolist(), chain.spread_kw.tolist()
        self._doubt = 0.01 * float(np.mean(chain.spread_kw**2)) + 1e-300  # PV at dusk says little

    def update(self, slot: int, kw: float) -> float:
        """Take in a step, and give the score."""
        spread_kw: float = self._spread_kw[slot]
        self._error += self._new * ((kw - self._usual_kw[slot]) * spread_kw - self._error)
        self._weight += self._new * (spread_kw * spread_kw - self._weight)
        return float(self._error / (self._weight + self._doubt))


def weekends(first_weekday: int, days: int) -> Bools:
    """(days,) Whether each of a run of days is in a weekend. Weekday 0 is Monday."""
    return (first_weekday + np.arange(days)) % 7 >= WORKDAYS


@lru_cache(maxsize=1024)
def rouwenhorst(levels: int, correlation: float) -> Floats:
    """(M, M) The level is the number of heads among M − 1 coins, each of which may turn over."""
    stay = (1 + correlation) / 2
    rows = []
    for heads in range(levels):
        row = np.ones(1)
        for coin in range(levels - 1):
            row = np.convolve(row, (1 - stay, stay) if coin < heads else (stay, 1 - stay))
        rows.append(row)
    return np.array(rows)


@lru_cache(maxsize=16)
def _strata(samples: int, levels: int) -> Floats:
    """(samples, M) Turns sorted samples into the means of strata with the chain's frequencies."""
    shares = np.array([math.comb(levels - 1, k) for k in range(levels)]) / 2 ** (levels - 1)
    edges = samples * np.append(0.0, shares.cumsum())
    below = np.clip(edges - np.arange(samples)[:, None], 0.0, 1.0)
    return np.asarray(np.diff(below) / (samples * shares))


@lru_cache(maxsize=32)
def _averages(days: int, first_weekday: int, other_days: tuple[float, ...]) -> Floats:
    """(A, days + 1, days) The weights of A averages of earlier days.

    Their rows predict each day but the first, then a weekday to come, and then a weekend day.
    """
    weekend = weekends(first_weekday, days)
    alike = np.append(weekend[1:], [False, True])[:, None] == weekend
    age = np.append(np.arange(1, days), [days, days])[:, None] - np.arange(days)
    weights = np.array(
        [
            (age > 0) * 0.5 ** (abs(age) / half_life) * np.where(alike, 1.0, other)
            for half_life, other in product(_HALF_LIVES_DAYS, other_days)
        ]
    )
    return np.asarray(weights / weights.sum(axis=2, keepdims=True))


def _usual(days_kw: Floats, first_weekday: int, settings: ChainSettings) -> tuple[Floats, Floats]:
    """(2, S) The offsets, and (days, S) their latest errors. The better averages count more."""
    judged = min(settings.error_days, len(days_kw) - 1)
    predicted = _averages(len(days_kw), first_weekday, settings.other_days)[:, -judged - 2 :]
    predicted = predicted @ days_kw
    misses = ((predicted[:, :-2] - days_kw[-judged:]) ** 2).sum(axis=(1, 2)) + 1e-300
    trust = (misses.min() / misses) ** 10
    blend = (trust @ predicted.reshape(len(trust), -1)).reshape(judged + 2, -1) / trust.sum()
    return blend[-2:], days_kw[-judged:] - blend[:-2]


def _correlation(errors_kw: Floats, spreads_kw: Floats, lag: int) -> float:
    """From one slot to the next, such that it is the errors' own after `lag` slots."""
    errors, spreads = errors_kw.ravel(), spreads_kw.ravel()
    most = spreads[lag:] @ spreads[:-lag]
    at_lag = errors[lag:] @ errors[:-lag] / most if most > 0 else 0.0
    return math.pow(round(float(min(max(at_lag, 0.0), 0.98)), 2), 1 / lag)  # rounded for the cache


def fit_week_chain(days_kw: Floats, first_weekday: int, settings: ChainSettings) -> WeekChain:
    """Fit a chain to (days, S) mean powers, of at least two days."""
    days, slots = days_kw.shape
    usual_kw, errors_kw = _usual(days_kw, first_weekday, settings)
    kinds = weekends(first_weekday, days)[-len(errors_kw) :].astype(int)
    own = np.where(kinds == np.arange(2)[:, None], 1.0, max(min(settings.other_days), 0.1))
    spread_kw = np.sqrt(own @ errors_kw**2 / own.sum(axis=1, keepdims=True))
    spread_kw[spread_kw <= 1e-9 * days_kw.max()] = 0.0  # mere rounding
    spreads_kw = spread_kw[kinds]
    errors = errors_kw / np.where(spreads_kw > 0, spreads_kw, np.inf)

    reach = round(settings.pooled_hours * slots / 24)
    near = (np.arange(slots)[:, None] + np.arange(-reach, reach + 1)) % slots
    pooled = np.sort(errors.T[near].reshape(slots, -1))
    scores = np.tile(pooled @ _strata(pooled.shape[1], settings.levels), (2, 1))
    # Levels must stay apart where they stand for the same power, as PV's do at night.
    even = np.arange(settings.levels) - (settings.levels - 1) / 2
    scores = np.where(spread_kw.reshape(-1, 1) > 0, scores + 1e-9 * even, even)

    lag = max(round(settings.lag_hours * slots / 24), 1)
    return WeekChain(
        usual_kw=usual_kw.ravel(),
        spread_kw=spread_kw.ravel(),
        scores=scores,
        transitions=rouwenhorst(settings.levels, _correlation(errors_kw, spreads_kw, lag)),
    )
