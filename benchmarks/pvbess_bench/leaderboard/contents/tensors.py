"""A stranger's safetensors file, whose names and shapes are known beforehand."""

from collections.abc import Mapping

import numpy as np
from safetensors import SafetensorError, deserialize

from pvbess_gym.common.arrays import Floats
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import listed

_DTYPES = {"F32": "<f4", "F64": "<f8"}


def read_tensors(
    content: bytes, shapes: Mapping[str, tuple[int, ...]], dtype: str, what: str, task_name: str
) -> dict[str, Floats]:
    """The tensors by site. `what` is the word for their values."""
    try:
        tensors = dict(deserialize(content))  # type: ignore[no-untyped-call]
    except SafetensorError as error:
        raise InputError(f"it is truncated, or not a safetensors file: {error}.") from error
    if set(tensors) != set(shapes):
        raise InputError(
            f"it has {what} for {listed(sorted(tensors)) or 'no site'}, but the sites of "
            f"{task_name} are {listed(list(shapes))}."
        )
    arrays = {}
    for name, shape in shapes.items():
        tensor = tensors[name]
        if (tensor["dtype"], tuple(tensor["shape"])) != (dtype, shape):
            raise InputError(
                f"{name} needs {dtype} {what} of the shape {shape}, but has {tensor['dtype']} of "
                f"{tuple(tensor['shape'])}."
            )
        values = np.frombuffer(tensor["data"], _DTYPES[dtype]).reshape(shape)
        if not np.isfinite(values).all():
            raise InputError(f"{name} has {what} that are not finite numbers.")
        arrays[name] = values.astype(float)
    return arrays
