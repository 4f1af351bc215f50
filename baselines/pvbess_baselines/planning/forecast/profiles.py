"""The usual shape of a day, from a table of past days by hour.

It is a blend of averages of the days before: over short and long memories, sharp and smoothed,
and, given a weekday, over all days, over working days and weekends apart, and over each weekday
apart. A day never predicts itself, which makes the misses on past days fair samples of those to
come.
"""

from functools import lru_cache

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.optimize import nnls

from pvbess_gym.common.arrays import Floats, Ints

MEMORIES_DAYS = (2.0, 7.0, 30.0)
_LAST_RESORT = 1e-4  # the weight of a day that counts only where there is no better one
_NEIGHBOURS = (np.roll(np.eye(24), 1, axis=1) + np.roll(np.eye(24), -1, axis=1)) / 2


@lru_cache(maxsize=32)
def _weights(past: int, days: range, first_weekday: int | None) -> Floats:
    """(averages, days, past) Ways to average the days before each day. A row sums to 1."""
    age = np.array(days)[:, None] - np.arange(past)
    usable = np.select([age > 0, age < 0], [1.0, _LAST_RESORT**2])
    kinds: list[Ints] = [np.zeros(days.stop, int)]
    if first_weekday is not None:
        weekday = (first_weekday + np.arange(days.stop)) % 7
        kinds += [weekday // 5, weekday]
    fading = [usable * np.exp(-abs(age) / memory) for memory in MEMORIES_DAYS]
    alike = [np.maximum(kind[days.start :, None] == kind[:past], _LAST_RESORT) for kind in kinds]
    weights = np.array([by_kind * by_age for by_kind in alike for by_age in fading])
    return np.asarray(weights / weights.sum(axis=2, keepdims=True))


def averages(table: Floats, days: range, first_weekday: int | None) -> Floats:
    """(averages, days · 24) What each average expects of `days`, which may lie past `table`."""
    sharp = _weights(len(table), days, first_weekday).reshape(-1, len(table)) @ table
    return np.concatenate([sharp, sharp @ _NEIGHBOURS]).reshape(-1, 24 * len(days))


def best_blend(table: Floats, options: Floats) -> Floats:
    """(averages,) The shares of `averages`, from day 0 on, that best predict the table's days."""
    judged = slice(24 * min(7, len(table) // 3), table.size)  # the first have too little before
    misses = options[:, judged] - table.ravel()[judged]
    products = misses @ misses.T
    squares = products.diagonal()  # the best is 0 where the days are all alike
    products = products / (squares.min() + 1e-8 * squares.max() or 1) + 1e-3 * np.eye(len(options))
    # The least squared miss among blends that sum to 1, up to a factor.
    root = np.linalg.cholesky(products)
    blend, _ = nnls(root.T, np.linalg.solve(root, np.ones(len(options))))
    return np.asarray(blend / blend.sum())


def clear_sky(table: Floats, days: int, span: int) -> Floats:
    """(days, 24) Each hour's highest PV output over the `span` days nearest to each day."""
    span = min(span, len(table))
    highest = maximum_filter1d(table, span, axis=0)
    whole = np.minimum(np.maximum(np.arange(days), span // 2), len(table) - 1 - (span - 1) // 2)
    return np.asarray(highest[whole])
