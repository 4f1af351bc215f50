"""The usual shape of a day, from a table of past days by hour."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import nnls

from pvbess_gym.common.arrays import Floats, Ints

MEMORIES_DAYS = (2.0, 7.0, 30.0)
_LAST_RESORT = 1e-4  # the weight of a day that counts only where there is no better one


@lru_cache(maxsize=16)
def _averages(past: int, days: int, first_weekday: int | None) -> Floats:
    """(averages, days, past) Ways to average the days before each day. A row sums to 1."""
    age = np.arange(days)[:, None] - np.arange(past)
    usable = np.select([age > 0, age < 0], [1.0, _LAST_RESORT**2])
    kinds: list[Ints] = [np.zeros(days, int)]
    if first_weekday is not None:
        weekday = (first_weekday + np.arange(days)) % 7
        kinds += [weekday // 5, weekday]
    weights = np.array(
        [
            usable * np.exp(-abs(age) / memory) * np.maximum(k[:, None] == k[:past], _LAST_RESORT)
            for k in kinds
            for memory in MEMORIES_DAYS
        ]
    )
    return np.asarray(weights / weights.sum(axis=2, keepdims=True))


def usual_days(table: Floats, days: int, first_weekday: int | None) -> Floats:
    """(days, 24) What to expect of each day in `table`, and of those after it.

    It is the blend of several averages that best predicted the table's own days: over short and
    long memories, sharp and smoothed, and, given a weekday, over all days, over working days and
    weekends apart, and over each weekday apart. So each site finds its own blend. A day never
    predicts itself, which makes the misses on past days fair samples of those to come.
    """
    past = len(table)
    sharp = _averages(past, days, first_weekday) @ table
    smooth = (np.roll(sharp, 1, axis=2) + np.roll(sharp, -1, axis=2)) / 2
    options = np.concatenate([sharp, smooth])
    judged = slice(min(7, past // 3), past)  # the first days have too little before them
    misses = (options[:, judged] - table[judged]).reshape(len(options), -1)
    products = misses @ misses.T
    squares = products.diagonal()  # the best is 0 where the days are all alike
    products = products / (squares.min() + 1e-8 * squares.max() or 1) + 1e-3 * np.eye(len(options))
    # The least squared miss among blends that sum to 1, up to a factor.
    root = np.linalg.cholesky(products)
    blend, _ = nnls(root.T, np.linalg.solve(root, np.ones(len(options))))
    return np.tensordot(blend / blend.sum(), options, axes=1)


def clear_sky(table: Floats, days: int, span: int) -> Floats:
    """(days, 24) Each hour's highest PV output over the `span` days nearest to each day."""
    span = min(span, len(table))
    highest = sliding_window_view(table, span, axis=0).max(axis=2)
    return np.asarray(highest[np.clip(np.arange(days) - span // 2, 0, len(highest) - 1)])
