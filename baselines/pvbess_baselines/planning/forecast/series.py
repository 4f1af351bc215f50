"""A model of one hourly series: its usual day, and how a departure from that lasts.

    value[t + k] = usual[t + k] + scale[t + k] · (signs[t] · slopes[hour of t, k] + error)

`signs` are running means of the departures up to t, over a short, a medium and a long memory.
They move with the square of the scale, so what PV showed in the afternoon is still there at dawn.
The errors are not modelled: each past day lends the whole path of errors that it had.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pvbess_gym.common.arrays import Floats
from pvbess_gym.kernels.compile import kernel

LEADS = 48
_MEMORIES_HOURS = (0.05, 2.5, 17.5)
_HOURS_APART = abs((np.arange(24)[:, None] - np.arange(24) + 12) % 24 - 12)


class SeriesModel:
    """Fitted on whole days. Hours count from the start of the first.

    Args:
        table: (past days, 24) The values.
        usual: (days, 24) The expected values, for the past days and all that it will be asked of.
        scale: (days, 24) The positive unit in which departures are measured.
        pooled_hours: How far apart two times of day may be, and still share their slopes.
        ridge: Shrinks the slopes, as if so many more days had shown none.
    """

    def __init__(
        self, table: Floats, usual: Floats, scale: Floats, pooled_hours: float, ridge: float
    ) -> None:
        days, hours = len(table), table.size
        self._usual, self._scale = usual.flatten(), scale.flatten()
        self._relative, self._signs = (
            np.zeros(usual.size),
            np.zeros((usual.size, len(_MEMORIES_HOURS))),
        )
        self._memories = np.array(_MEMORIES_HOURS) * np.mean(self._scale[:hours] ** 2)
        self.observe(0, table.ravel())

        # The last days' futures are unknown, so they go on with the first days.
        relative = np.resize(self._relative[:hours], hours + LEADS)
        futures = sliding_window_view(relative[1:], LEADS).reshape(days, 24, LEADS)
        signs = self._signs[:hours].reshape(days, 24, -1).transpose(1, 0, 2)
        across = np.ascontiguousarray(signs.transpose(0, 2, 1))
        pool = np.exp(-_HOURS_APART / pooled_hours)
        squares = np.tensordot(pool, across @ signs, axes=1)
        products = np.tensordot(pool, across @ futures.transpose(1, 0, 2).copy(), axes=1)
        shrink = ridge * np.diag(np.mean(self._signs[:hours] ** 2, axis=0) + 1e-12)
        self._slopes = np.ascontiguousarray(np.linalg.inv(squares + shrink) @ products)

    def expect(self, first: int, usual: Floats, scale: Floats | float) -> None:
        """Revise what is usual for hours that are still to come, from the hour `first` on."""
        hours = slice(first, first + len(usual))
        self._usual[hours], self._scale[hours] = usual, scale

    def observe(self, first: int, values: Floats) -> None:
        """Take in the next hours, of which the first is the hour `first`."""
        _observe(
            first, values, self._usual, self._scale, self._memories, self._relative, self._signs
        )

    def paths(self, hour: int, count: int) -> Floats:
        """(count, LEADS) What may follow `hour`, by the errors of the last `count` days."""
        slopes = self._slopes[hour % 24]
        return _paths(hour, count, self._usual, self._scale, self._relative, self._signs, slopes)


@kernel
def _observe(
    first: int,
    values: Floats,
    usual: Floats,
    scale: Floats,
    memories: Floats,
    relative: Floats,
    signs: Floats,
) -> None:
    """Fill in `relative` and `signs`. `memories` are in hours times the scale's mean square."""
    for hour in range(first, first + len(values)):
        relative[hour] = (values[hour - first] - usual[hour]) / scale[hour]
        for m in range(len(memories)):
            before = signs[hour - 1, m] if hour else 0.0
            share = scale[hour] ** 2 / (scale[hour] ** 2 + memories[m])
            signs[hour, m] = before + share * (relative[hour] - before)


@kernel
def _paths(
    hour: int,
    count: int,
    usual: Floats,
    scale: Floats,
    relative: Floats,
    signs: Floats,
    slopes: Floats,
) -> Floats:
    paths = np.empty((count, LEADS))
    usual, scale = usual[hour + 1 :], scale[hour + 1 :]
    for index in range(count):
        then, path = hour - 24 * (count - index), paths[index]
        known = min(hour - then, LEADS)  # yesterday's path runs into the future
        lent, oldest = relative[then + 1 :], relative[hour + 1 - 24 * count :]
        for lead in range(known):
            path[lead] = lent[lead]
        for lead in range(known, LEADS):
            path[lead] = oldest[lead - known]
        short, medium = signs[hour, 0] - signs[then, 0], signs[hour, 1] - signs[then, 1]
        long = signs[hour, 2] - signs[then, 2]
        for lead in range(LEADS):
            change = short * slopes[0, lead] + medium * slopes[1, lead] + long * slopes[2, lead]
            path[lead] = usual[lead] + scale[lead] * (path[lead] + change)
    return paths
