"""Pack the field suite's six tables into the files that ship. `docs/data.md` has their recipe.

Usage: python scripts/pack_field_data.py FOLDER

FOLDER holds `<city>_<role>.csv.gz`. `time` is a step's start on the local clock, with its offset.
Sydney's other columns are `load_wh_<number>` and `pv_wh_<number>`. Cambridge's are `buy_per_kwh`,
`irradiance_w_per_m2` and `load_kwh_<number>`.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvbess_gym.common.files import atomic_path
from pvbess_gym.model.splits import ROLES
from pvbess_gym.tasks.field import SITE_COUNTS

DATA = Path(__file__).resolve().parents[1] / "pvbess_gym" / "tasks" / "data"


def whole_wh(table: pd.DataFrame, quantity: str) -> Any:
    """(sites, steps) in the smallest type that loses nothing."""
    columns = table.filter(regex=f"^{quantity}_k?wh_")
    wh = columns.to_numpy().T * (1000 if "_kwh_" in columns.columns[0] else 1)
    if wh.min() < 0 or np.abs(wh - wh.round()).max() > 1e-6:
        raise ValueError(f"{quantity} is not in whole watt-hours from 0 up")
    return np.ascontiguousarray(wh.round(), np.min_scalar_type(round(wh.max())))


def arrays(table: pd.DataFrame) -> dict[str, Any]:
    packed = {
        "clock": np.array(table["time"].str[:16], "datetime64[m]"),
        "numbers": np.array([int(n.rpartition("_")[2]) for n in table.filter(regex="^load_")]),
        "load_wh": whole_wh(table, "load"),
    }
    if "buy_per_kwh" not in table:
        return packed | {"pv_wh": whole_wh(table, "pv")}
    return packed | {
        name: table[name].to_numpy() for name in ("buy_per_kwh", "irradiance_w_per_m2")
    }


def main(folder: Path) -> None:
    for name in (f"{city}_{role}" for city in SITE_COUNTS for role in ROLES):
        table = pd.read_csv(folder / f"{name}.csv.gz")
        with atomic_path(DATA / f"{name}.npz") as draft:
            np.savez_compressed(draft, **arrays(table))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
