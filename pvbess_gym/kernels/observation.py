"""The part of an observation that depends on the battery. `observations.py` has the rest."""

from pvbess_gym.arrays import Bools, Floats, Observations
from pvbess_gym.kernels.compile import hot_kernel
from pvbess_gym.kernels.records import Record

LIMIT = 10.0  # observations are cut to ±LIMIT


@hot_kernel
def observe_state(
    plant: Record,
    step: Record,
    state: Record,
    peaks_kw: Floats,
    active: Bools,
    observation: Observations,
) -> None:
    """Overwrite the first values of a row of the table, in the order of `state_names`.

    `peaks_kw` is (2, D): the month's real peaks, then those of an idle battery. `active` is (D,).
    """
    usable_kwh = step.capacity_kwh - plant.min_kwh
    held_kwh = min(state.stored_kwh, step.capacity_kwh) - plant.min_kwh
    observation[0] = held_kwh / usable_kwh if usable_kwh > 0 else 0.0
    for d in range(peaks_kw.shape[1]):
        observation[1 + 2 * d] = min(peaks_kw[0, d] / plant.power_scale_kw, LIMIT)
        observation[2 + 2 * d] = min(peaks_kw[1, d] / plant.power_scale_kw, LIMIT)
