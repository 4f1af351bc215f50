"""The records that kernels work on. Each field has a name, and each energy is that of one step.

A call into compiled code costs time for each array passed, so related values share a record.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Record = Any
Records = NDArray[Any]


def _record(floats: str, **others: Any) -> np.dtype[np.void]:
    return np.dtype([*((name, "f8") for name in floats.split()), *others.items()], align=True)


# What holds for a site at all times. `charge_kwh` and `discharge_kwh` are the DC power limits.
PLANT = _record(
    """step_hours min_kwh new_capacity_kwh charge_kwh discharge_kwh charge_efficiency
    discharge_efficiency wear_per_kwh import_limit_kwh export_limit_kwh
    power_scale_kw reward_scale grid_scale_kwh""",
    charge_levels="i8",
    has_minimum="?",
)

# What the world brings at one step. The sites of a task follow one another in one array.
STEP = _record("net_kwh buy_per_kwh sell_per_kwh capacity_kwh fixed minimum", closes_month="?")

# One energy tier at one step: an array of (steps, tiers).
TIER = _record("above_kwh extra_per_kwh")

# One tier of one demand charge: an array of (sites, charges, tiers).
HINGE = _record("above_kw extra_per_kw")

# A month's account so far: its imports, the charges and the minimum accrued, and what is billed.
LEDGER = _record("import_kwh charges minimum billed")

# Where an episode starts and stops, as rows of the steps, and its first charge outside training.
EPISODE = _record("stored_kwh", site="i8", start="i8", stop="i8")

# One running environment. The second ledger is that of the same building with an idle battery.
# With `one_bill`, the episode is billed as one month, wherever in the calendar it lies.
STATE = _record(
    "stored_kwh",
    site="i8",
    row="i8",
    stop="i8",
    random="u8",
    next_episode="i8",
    real=LEDGER,
    idle=LEDGER,
    start="i8",
    one_bill="?",
)

# What a step did. A record array's fields are strided views, so one allocation serves them all.
OUTCOME = _record("reward cost wear grid_kwh battery_kwh stored_kwh curtailed_kwh lost_kwh")

# The options of an environment.
SETTINGS = _record("", action_mode="i8", rewards_saving="?", training="?", one_bill="?")
