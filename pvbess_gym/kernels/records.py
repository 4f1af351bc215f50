"""The records that kernels work on. Each field has a name, and each energy is that of one step.

A call into compiled code costs time for each array passed, so related values share a record.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvbess_gym.kernels.compile import COMPILES

Record = Any
Records = NDArray[Any]


class _PlainRecord(np.void):  # type: ignore[misc]
    """Fields as attributes, as compiled code has them, for kernels that run as plain Python."""

    def __getattribute__(self, name: str) -> Any:
        is_field = name in super().__getattribute__("dtype").names
        return self[name] if is_field else super().__getattribute__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def _record(floats: str, **others: Any) -> np.dtype[np.void]:
    fields = np.dtype([*((name, "f8") for name in floats.split()), *others.items()], align=True)
    return fields if COMPILES else np.dtype((_PlainRecord, fields))


# What holds for a site at all times. `charge_kwh` and `discharge_kwh` are the DC power limits.
# `index_in_task` counts the sites of every role. An `Engine` sets it, in its own copy.
PLANT = _record(
    """step_hours min_kwh new_capacity_kwh charge_kwh discharge_kwh charge_efficiency
    discharge_efficiency wear_per_kwh import_limit_kwh export_limit_kwh
    power_scale_kw reward_scale grid_scale_kwh""",
    charge_levels="i8",
    first_row="i8",
    index_in_task="i8",
    has_minimum="?",
)

# What the world brings at one step. The sites of a task follow one another in one array.
STEP = _record(
    "net_kwh buy_per_kwh sell_per_kwh capacity_kwh fixed minimum load_kwh pv_kwh",
    closes_month="?",
    days_billed="u1",
)

# One energy tier at one step: an array of (steps, tiers).
TIER = _record("above_kwh extra_per_kwh")

# One tier of one demand charge: an array of (sites, charges, tiers). A price that is
# `by_day` is that of a bill of 30 days.
HINGE = _record("above_kw extra_per_kw", by_day="?")

# A month's account so far: its imports, the charges and the minimum accrued, and what is billed.
# `days` is 0, unless the bill straddles two of the calendar's and so can't take a step's.
LEDGER = _record("import_kwh charges minimum billed", days="u1")

# Where an episode starts and stops, as rows of the steps, and its first charge outside training.
EPISODE = _record("stored_kwh", site="i8", start="i8", stop="i8")

# One running environment. The second ledger is that of the same building with an idle battery.
# With `one_bill`, the episode is billed as one month, wherever in the calendar it lies.
# It ends at the row `cut`, which is `stop` unless a limit on its steps comes first.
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
    cut="i8",
    one_bill="?",
)

# What a step did. A record array's fields are strided views, so one allocation serves them all.
OUTCOME = _record("reward cost wear grid_kwh battery_kwh stored_kwh curtailed_kwh lost_kwh")

# Where a step was taken, and what the world brought there. `start` and `step` count within a site.
SCENE = _record("load_kwh pv_kwh buy_per_kwh sell_per_kwh", site="i8", start="i8", step="i8")

# The options of an environment. Outside training, it moves on by `episode_stride` episodes.
# `features` is a value of `step.FEATURES`.
SETTINGS = _record(
    "",
    action_mode="i8",
    episode_stride="i8",
    max_steps="i8",
    features="i8",
    rewards_saving="?",
    training="?",
    one_bill="?",
)

# One window of an observation: `hours` values from `column` on. Prices stop where unpublished.
WINDOW = _record("", column="i8", hours="i8", ahead="?", priced="?")

# How an observation with windows is laid out. A column that it doesn't have is -1.
LAYOUT = _record(
    "limit", raw="?", physical="?", padding="i8", import_column="i8", progress_column="i8"
)
