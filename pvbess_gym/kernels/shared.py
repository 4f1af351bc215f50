"""One step of many environments, shared out among the threads that call it at once.

Each thread claims the next few environments until none is left. So a thread that wakes late, or
never, holds nobody up. Environments share no state, so it doesn't matter who steps which.
"""

from typing import Any

from pvbess_gym.common.arrays import Bools, Floats, Ints, Observations
from pvbess_gym.kernels.compile import kernel
from pvbess_gym.kernels.intrinsics import fetch_add
from pvbess_gym.kernels.records import Records
from pvbess_gym.kernels.step import advance
from pvbess_gym.kernels.windows import fill_windows

CLAIM = 128  # environments at a time: some microseconds of work
_CLAIMED, _STEPPED = range(2)


@kernel(_nrt=False, nogil=True)
def advance_shared(
    waits: bool,
    counts: Ints,
    world: Any,
    windows: Any,
    states: Records,
    peaks_kw: Floats,
    actions: Floats,
    outcomes: Records,
    ended: Bools,
    observations: Observations,
    scenes: Records,
) -> None:
    """`advance`, and then `fill_windows`, for actions that are known to be valid.

    Args:
        waits: Whether to return only once the other threads have finished what they claimed.
        counts: (2,) Zeros that are new for this step: environments claimed, and stepped.
        world: The arguments of `advance` that come before `states`.
        windows: Those of `fill_windows`, or None.
    """
    count = len(states)
    width = len(actions) // count
    first = fetch_add(counts, _CLAIMED, CLAIM)
    while first < count:
        stop = min(first + CLAIM, count)
        own, seen = (states[first:stop], peaks_kw[first:stop]), observations[first:stop]
        taken = actions[width * first : width * stop]
        rest = taken, outcomes[first:stop], ended[first:stop], seen, scenes[first:stop]
        advance(*world, *own, *rest)  # type: ignore[call-arg]
        if windows is not None:
            fill_windows(*windows, *own, seen)  # type: ignore[call-arg]
        fetch_add(counts, _STEPPED, stop - first)
        first = fetch_add(counts, _CLAIMED, CLAIM)
    while waits and fetch_add(counts, _STEPPED, 0) < count:
        pass
