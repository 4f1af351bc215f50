"""Piecewise-linear functions of the stored energy, as in `recursion.py`: (corners, 2) arrays.

Past its last corner a function is flat, since energy that no longer fits is lost.
"""

from collections.abc import Callable

import numpy as np

from pvbess_gym.common.arrays import Floats


def value_at(function: Floats, kwh: float) -> float:
    return float(np.interp(kwh, *function.T))


def _through(functions: list[Floats], kwh: Floats, least: float, most: float) -> Floats:
    """Columns: x from `least` to `most` by way of `kwh`, then each function's values there."""
    margin = 1e-10 * most
    inner = np.sort(kwh[(kwh > least + margin) & (kwh < most - margin)])
    kwh = np.unique([least, *inner[np.diff(inner, prepend=-np.inf) > margin], most])
    return np.column_stack([kwh, *(np.interp(kwh, *function.T) for function in functions)])


def up_to(function: Floats, capacity_kwh: float) -> Floats:
    """The same function, cut or drawn out to end at `capacity_kwh`."""
    return _through([function], function[:, 0], function[0, 0], capacity_kwh)


def envelope(pick: Callable[[Floats, Floats], Floats], first: Floats, second: Floats) -> Floats:
    """`np.minimum` or `np.maximum` of two functions, over the range of the first."""
    both, ends = [first, second], first[[0, -1], 0]
    kwh, a, b = _through(both, np.concatenate(both)[:, 0], *ends).T
    above = a - b
    at = np.flatnonzero(above[:-1] * above[1:] < 0)
    crossings = kwh[at] + np.diff(kwh)[at] * above[at] / (above[at] - above[at + 1])
    kwh, a, b = _through(both, np.concatenate([kwh, crossings]), *ends).T
    return np.column_stack([kwh, pick(a, b)])


def convex_below(function: Floats) -> Floats:
    """The highest convex function under this one."""
    kept: list[tuple[float, float]] = []
    for x, y in function.tolist():
        while len(kept) > 1:
            (x0, y0), (x1, y1) = kept[-2:]
            if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
                break
            kept.pop()
        kept.append((x, y))
    return np.array(kept)


def lines_below(function: Floats) -> list[tuple[float, float]]:
    """`(intercept, slope)` of each piece of `convex_below`."""
    kwh, cost = convex_below(function).T
    slopes = np.diff(cost) / np.diff(kwh)
    return list(zip(cost[:-1] - slopes * kwh[:-1], slopes, strict=True)) or [(cost[0], 0.0)]
