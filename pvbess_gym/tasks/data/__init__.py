"""The embedded data. `CREDITS.md` names its sources, and `scripts/rebuild_data.py` rebuilds it."""

import gzip
from importlib.resources import files

import numpy as np

from pvbess_gym.common.arrays import Floats


def read_columns(name: str) -> dict[str, Floats]:
    """The hourly columns of `hotel`, `homes` or `day_ahead`."""
    packed = files(__name__).joinpath(f"{name}.csv.gz").read_bytes()
    header, *rows = gzip.decompress(packed).decode().splitlines()
    columns = np.loadtxt(rows, delimiter=",", ndmin=2, unpack=True)
    return dict(zip(header.split(","), columns, strict=True))
