"""A model of one hourly series: its usual day, and how a departure from that lasts.

    value[t + k] = usual[t + k] + scale[t + k] · (signs[t] · slopes[hour of t, k] + error)

`signs` are running means of the departures up to t, over a short, a medium and a long memory.
The errors are not modelled: each past day lends the whole path of errors that it had.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pvbess_gym.common.arrays import Floats

LEADS = 48
_LAGS = 72
_FILTERS = np.exp(-np.arange(_LAGS)[::-1, None] / np.array([0.3, 3.0, 18.0]))
_HOURS_APART = abs((np.arange(24)[:, None] - np.arange(24) + 12) % 24 - 12)


class SeriesModel:
    """Fitted on whole days. Hours count from the start of the first.

    Args:
        table: (past days, 24) The values.
        usual: (days, 24) The expected values, for the past days and at least four more.
        scale: (days, 24) The positive unit in which departures are measured.
        pooled_hours: How far apart two times of day may be, and still share their slopes.
        ridge: Shrinks the slopes, as if so many more days had shown none.
    """

    def __init__(
        self, table: Floats, usual: Floats, scale: Floats, pooled_hours: float, ridge: float
    ) -> None:
        days, hours = len(table), table.size
        self._usual, self._scale = usual.ravel(), scale.ravel()
        self._departures = np.zeros(_LAGS + usual.size)
        self._departures[_LAGS : _LAGS + hours] = table.ravel() - self._usual[:hours]
        self._norms = _running(np.concatenate([np.full(_LAGS, self._scale[0]), self._scale]))
        signs = _running(self._departures[: _LAGS + hours]) / self._norms[:hours]
        self._signs = signs.reshape(days, 24, -1).transpose(1, 0, 2)
        # The last days' futures are unknown, so they go on with the first days.
        relative = np.resize(self._departures[_LAGS:][:hours] / self._scale[:hours], hours + LEADS)
        futures = sliding_window_view(relative[1:], LEADS).reshape(days, 24, LEADS)
        self._futures = np.ascontiguousarray(futures.transpose(1, 0, 2))

        pool = np.exp(-_HOURS_APART / pooled_hours)
        across = self._signs.transpose(0, 2, 1)
        squares = np.tensordot(pool, across @ self._signs, axes=1)
        products = np.tensordot(pool, across @ self._futures, axes=1)
        shrink = ridge * np.diag(np.mean(signs**2, axis=0) + 1e-12)
        self._slopes = np.linalg.solve(squares + shrink, products)

    def observe(self, first: int, values: Floats) -> None:
        """Take in hours after the fitted days, from the hour `first` on."""
        hours = slice(first, first + len(values))
        self._departures[_LAGS:][hours] = values - self._usual[hours]

    def paths(self, hour: int, count: int) -> Floats:
        """(count, LEADS) What may follow `hour`, by the errors of the last `count` days."""
        signs = self._departures[hour + 1 : hour + 1 + _LAGS] @ _FILTERS / self._norms[hour]
        change = signs - self._signs[hour % 24, -count:]
        relative = self._futures[hour % 24, -count:] + change @ self._slopes[hour % 24]
        ahead = slice(hour + 1, hour + 1 + LEADS)
        return np.asarray(self._usual[ahead] + self._scale[ahead] * relative)


def _running(padded: Floats) -> Floats:
    """(hours, 3) The running sums, for a series with `_LAGS` hours of padding before it."""
    return np.transpose([np.correlate(padded[1:], weights) for weights in _FILTERS.T])
