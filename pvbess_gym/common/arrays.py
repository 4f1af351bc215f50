"""Array types, and the check that an array passes on its way into a frozen value."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from pvbess_gym.common.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Clock = NDArray[np.datetime64]
Observations = NDArray[np.float32]


def frozen(name: str, values: ArrayLike, steps: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """A read-only copy with one finite value a step. A single value is repeated."""
    try:
        array = np.array(values, dtype=dtype)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} can't be read: {error}.") from error
    if array.ndim == 0:
        array = np.full(steps, array)
    if array.shape != (steps,):
        raise InputError(f"{name} needs {steps} values, one a step, but has shape {array.shape}.")
    if (bad := np.flatnonzero(~np.isfinite(array))).size:
        raise InputError(f"{name} is {array[bad[0]]} at step {bad[0]}: it must be finite.")
    array.flags.writeable = False
    return array
