"""A day's total on a row like any other, which only its value gives away."""

import numpy as np

from pvbess_gym.common.arrays import Bools, Floats, Ints
from pvbess_gym.readers.vocabulary.zones import DAY, MINUTE

_FEWEST_TERMS = 4


def day_sums(wall: Ints, values: Floats, among: Bools) -> Bools:
    """(N,) The rows at midnight that hold the sum of the day before or after, on most days."""
    found, values = np.zeros(len(wall), bool), np.nan_to_num(values)
    midnights = (wall + MINUTE) // DAY * DAY
    near = np.flatnonzero(among & (np.abs(wall - midnights) <= MINUTE) & (values != 0))
    near = near[np.argsort(-np.abs(values[near]), kind="stable")]
    days, largest = np.unique(midnights[near], return_index=True)
    if not days.size:
        return found
    sizes = np.abs(values[near[largest]])
    # The first or the last midnight has no total, and its row is one of a day's steps.
    found[near[largest]] = sizes > np.median(sizes) / 4
    others = np.flatnonzero(among & ~found & (values != 0))
    others = others[np.argsort(wall[others], kind="stable")]
    running = np.r_[0, np.cumsum(values[others])]
    # The day may open or close at that midnight, and its steps be stamped at either end.
    for opens in (days, days + 1, days - DAY, days - DAY + 1):
        first, stop = np.searchsorted(wall[others], [opens, opens + DAY])
        sums = running[stop] - running[first]
        fits = np.isclose(values[near[largest]], sums, rtol=0.01) & (stop - first >= _FEWEST_TERMS)
        if fits.sum() >= max(2, 0.6 * len(days)):
            # Where a day lacks some steps, its total is still far above any one of them.
            found[near[largest]] = fits | ((sizes > np.abs(sums) / 2) & found[near[largest]])
            return found
    return np.zeros_like(found)
