"""The usual shape of a day, from a table of past days by hour.

It is a blend of averages of the days before: over short and long memories, sharp and smoothed,
and, given a weekday, over all days, over working days and weekends apart, and over each weekday
apart. A day never predicts itself, which makes the misses on past days fair samples of those to
come.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.optimize import nnls

from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.kernels.compile import kernel

MEMORIES_DAYS = (2.0, 7.0, 30.0)
_LAST_RESORT = 1e-4  # the weight of a day that counts only where there is no better one


def averages(table: Floats, days: range, first_weekday: int | None) -> Floats:
    """(averages, days · 24) What each average expects of `days`, which may lie past `table`."""
    kinds = np.zeros((1, days.stop), np.int64)
    if first_weekday is not None:
        weekday = (first_weekday + np.arange(days.stop)) % 7
        kinds = np.array([kinds[0], weekday // 5, weekday])
    return _averages(table, days.start, kinds).reshape(-1, 24 * len(days))


@kernel
def _averages(table: Floats, first: int, kinds: Ints) -> Floats:
    """(2, groupings, memories, days, 24) Sharp and smoothed. `kinds` is (groupings, days)."""
    groupings, stop = kinds.shape
    found = np.empty((2, groupings, len(MEMORIES_DAYS), stop - first, 24))
    for grouping in range(groupings):
        for memory in range(len(MEMORIES_DAYS)):
            kept, count = np.exp(-1 / MEMORIES_DAYS[memory]), kinds[grouping].max() + 1
            sharp, smooth = found[0, grouping, memory], found[1, grouping, memory]
            sums, weights = np.zeros((count, 24)), np.zeros(count)
            for day in range(stop):
                own = kinds[grouping, day]
                if day >= first:
                    row, blurred = sharp[day - first], smooth[day - first]
                    for hour in range(24):  # the first day has only the second to go by
                        row[hour] = sums[own, hour] / weights[own] if day else table[1, hour]
                    for hour in range(24):
                        blurred[hour] = (row[hour - 1] + row[hour - 23]) / 2
                for kind in range(count if day < len(table) else 0):
                    weight = 1.0 if kind == own else _LAST_RESORT
                    weights[kind] = kept * weights[kind] + weight
                    for hour in range(24):
                        sums[kind, hour] = kept * sums[kind, hour] + weight * table[day, hour]
    return found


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
