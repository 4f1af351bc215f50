"""The demand charges of a `[tariff]` table, and the time over which a peak is measured."""

from collections.abc import Sequence

import numpy as np

from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import quoted, warn
from pvbess_gym.model.tariff import USUAL_BILL_DAYS, DemandCharge
from pvbess_gym.readers.tariffs.tariff_table import DemandTable
from pvbess_gym.readers.tariffs.timetable import Timetable
from pvbess_gym.readers.tariffs.when import patterns

USUAL_WINDOW_MINUTES = 15


def demand_charges(entries: Sequence[DemandTable], timetable: Timetable) -> list[DemandCharge]:
    return [
        _charge(entry, entry.name or f"demand {number}", timetable)
        for number, entry in enumerate(entries, start=1)
    ]


def _charge(entry: DemandTable, name: str, timetable: Timetable) -> DemandCharge:
    _check_window(entry.window_minutes, name, timetable.step_minutes)
    # Charges stack, so what one says of holidays doesn't bear on another.
    share = timetable.lay_out(*patterns([entry]), by_bill=True)
    if ((share > 0) & (share < 1)).any():
        warn(f"the hours of {quoted(name)} cut through steps. Those at least half inside count.")
    in_force = entry.in_force(timetable.clock)
    if not entry.dates and (np.diff(in_force) & (np.diff(timetable.bill) == 0)).any():
        warn(f"{quoted(name)} starts or ends within a bill, which pays it in full all the same.")
    days, factor = None, 1
    if entry.per == "day":
        days = np.round(timetable.days_billed).clip(1).astype(np.int64)
        factor = USUAL_BILL_DAYS
    return DemandCharge(
        name=name,
        active=(share >= 0.5) & in_force,
        price_per_kw=entry.price_per_kw * factor,
        tiers=tuple((tier.above_kw, tier.price_per_kw * factor) for tier in entry.tiers),
        days_billed=days,
    )


def _check_window(window: int | None, name: str, step: int) -> None:
    if window is None:
        if step < USUAL_WINDOW_MINUTES:
            warn(
                f"the peaks of {quoted(name)} are means over the site's steps of {step} minutes. "
                "Most utilities take 15 or 30, which gives lower peaks. Set its window_minutes."
            )
    elif window > step:
        raise InputError(
            f"{quoted(name)} has window_minutes = {window}, but peaks are means over the site's "
            f"steps of {step} minutes. Set step_minutes = {window}, above the first [table]."
        )
    elif window < step:
        warn(
            f"{quoted(name)} has window_minutes = {window}, but peaks are means over the site's "
            f"steps of {step} minutes, so the charge comes out too low. It takes data that fine, "
            f"and step_minutes = {window}."
        )
