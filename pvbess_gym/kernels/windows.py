"""What a raw observation, or foresight, adds to a row of the table: the state, and the windows.

A window is gathered from its series at each step. A table would hold each value once for every
hour of the window.
"""

import numpy as np
from numpy.typing import NDArray

from pvbess_gym.common.arrays import Floats, Observations
from pvbess_gym.kernels.compile import hot_kernel
from pvbess_gym.kernels.records import Record, Records

HOURS_A_MONTH = 730


@hot_kernel
def _fill_state(
    layout: Record, plant: Record, step: Record, state: Record, peaks_kw: Floats, seen: Observations
) -> None:
    """The charge comes first, and the month's peaks follow it."""
    held_kwh, usable_kwh = (
        min(state.stored_kwh, step.capacity_kwh),
        step.capacity_kwh - plant.min_kwh,
    )
    if layout.physical:
        seen[0], unit_kw, unit_kwh = held_kwh, 1.0, 1.0
    else:
        seen[0] = (held_kwh - plant.min_kwh) / usable_kwh if usable_kwh > 0 else 0.0
        unit_kw, unit_kwh = plant.power_scale_kw, plant.power_scale_kw * HOURS_A_MONTH
    for d in range(len(peaks_kw)):
        seen[1 + d] = min(peaks_kw[d] / unit_kw, layout.limit)
    if layout.import_column >= 0:
        seen[layout.import_column] = min(state.real.import_kwh / unit_kwh, layout.limit)
    if layout.progress_column >= 0 and state.one_bill:
        seen[layout.progress_column] = (state.row - state.start) / (state.stop - state.start)


@hot_kernel
def fill_windows(
    layouts: Records,
    windows: Records,
    series: Observations,
    published_hours: NDArray[np.int8],
    plants: Records,
    steps: Records,
    states: Records,
    peaks_kw: Floats,
    observations: Observations,
) -> None:
    """Complete `observations` (n, F), whose first columns the table has filled.

    Args:
        layouts: One `LAYOUT` record.
        windows: (W,) `WINDOW` records.
        series: (W, padded rows) The mean of the hour from each step on. Zeros lie around each
            site, as many as the layout's `padding`, so no window reaches another site.
        published_hours: (R,) For how many whole hours after each step the prices are known.
        plants: (S,) `PLANT` records.
        steps: (R,) `STEP` records.
        states: (n,) `STATE` records.
        peaks_kw: (n, 2, D) The month's peaks.
        observations: (n, F) Filled in place.
    """
    layout = layouts[0]
    for i in range(len(states)):
        state, seen = states[i], observations[i]
        plant = plants[state.site]
        if layout.raw:
            _fill_state(layout, plant, steps[state.row], state, peaks_kw[i, 0], seen)
        now, hour = state.row + (state.site + 1) * layout.padding, round(1 / plant.step_hours)
        for w in range(len(windows)):
            window, values = windows[w], series[w]
            first = now + 1 if window.ahead else now - window.hours * hour
            known = min(window.hours, published_hours[state.row]) if window.priced else window.hours
            for h in range(known):
                seen[np.uint64(window.column + h)] = values[np.uint64(first + h * hour)]
            for h in range(known, window.hours):
                seen[np.uint64(window.column + h)] = 0.0
