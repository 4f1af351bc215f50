"""The embedded data. `CREDITS.md` names its sources and the scripts that rebuild it."""

import gzip
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvbess_gym.common.arrays import Floats


def read_columns(name: str) -> dict[str, Floats]:
    """The hourly columns of `hotel`, `homes` or `day_ahead`."""
    packed = files(__name__).joinpath(f"{name}.csv.gz").read_bytes()
    header, *rows = gzip.decompress(packed).decode().splitlines()
    columns = np.loadtxt(rows, delimiter=",", ndmin=2, unpack=True)
    return dict(zip(header.split(","), columns, strict=True))


def read_arrays(name: str) -> dict[str, NDArray[Any]]:
    """One role of one city, such as `sydney_train`. Loads are (sites, steps)."""
    with files(__name__).joinpath(f"{name}.npz").open("rb") as file, np.load(file) as arrays:
        return dict(arrays)
