"""A URDB record, laid out over a site's steps."""

import os
from itertools import pairwise
from typing import Any

import numpy as np

from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import listed, quoted, reading, warn
from pvbess_gym.model.clock import minute_of_day
from pvbess_gym.model.tariff import DemandCharge, EnergyTier, Tariff
from pvbess_gym.readers.tariffs.demand import USUAL_WINDOW_MINUTES
from pvbess_gym.readers.tariffs.timetable import Timetable
from pvbess_gym.readers.tariffs.urdb_record import Record, Tier, read_record

NOT_PAID = "not paid"
NET_METERING = "net metering, credited as money at each step's buy price"

_NOT_MODELLED = {
    "demandratchetpercentage": "a demand ratchet",
    "lookbackpercent": "a demand ratchet",
    "coincidentratestructure": "a charge on demand at the grid's peak",
    "demandreactivepowercharge": "a charge on reactive power",
    "annualmincharge": "a yearly minimum",
}
# Fields that describe a rate, say who may take it, or only qualify one of those above.
_NO_CHARGE = (
    *("label", "uri", "utility", "eiaid", "name", "sector", "country", "approved", "is_default"),
    *("startdate", "enddate", "supersede", "supercede", "revisions", "source", "servicetype"),
    *("peakkw", "voltage", "phasewiring", "lookback", "coincident", "fixedchargeeaaddl", "_id"),
    *("description", "comments", "attrs", "keyvals", "latest_update", "effectivedate"),
    *("demandmin", "demandmax", "demandhist", "energymin", "energymax", "energyhist", "servicemax"),
)


def urdb_tariff(
    path: str | os.PathLike[str], label: str | None, timetable: Timetable, with_exports: bool
) -> Tariff:
    """The record's tariff. Without `with_exports`, its rule for exports is not looked at."""
    with reading(path):
        record = read_record(path, label)
        _warn_of_the_rest(record, timetable)
        periods = record.energyratestructure or [[Tier()]]
        period = _period(
            record.energyweekdayschedule, record.energyweekendschedule, timetable.month, timetable
        )
        buy = np.array([tiers[0].price for tiers in periods])[period]
        buy += np.array(record.fueladjustmentsmonthly or [0.0] * 12)[timetable.month]
        sell, rule = np.zeros_like(buy), NOT_PAID
        if with_exports:
            sell, rule = _exports(record, buy, period, timetable)
        return Tariff(
            buy_per_kwh=buy,
            sell_per_kwh=sell,
            export_rule=rule,
            tiers=_energy_tiers(periods, period, timetable),
            demand=_demand_charges(record, timetable),
            fixed=_fixed(record, timetable),
            minimum=_minimum(record, timetable),
        )


def _period(
    weekday: list[list[int]] | None,
    weekend: list[list[int]] | None,
    month: Ints,
    timetable: Timetable,
) -> Ints:
    """(T,) Each step's period. Holidays follow the weekend's schedule."""
    if weekday is None or weekend is None:
        return np.zeros(timetable.steps, np.int64)
    is_weekend = (timetable.day_type >= 5).astype(int)
    hour = minute_of_day(timetable.clock) // 60
    return np.asarray(np.array([weekday, weekend])[is_weekend, month, hour])


def _exports(record: Record, buy: Floats, period: Ints, timetable: Timetable) -> tuple[Floats, str]:
    rule = record.dgrules.lower()
    if rule == "net metering" or (record.usenetmetering and not rule):
        warn(
            "its net metering rolls spare kWh over to later months, which isn't modelled. Exports "
            "are credited as money instead, at each step's buy price. Set sell under [tariff] to "
            "choose the rule yourself."
        )
        return buy, NET_METERING
    periods = record.energyratestructure or [[Tier()]]
    sell = np.array([tiers[0].sell for tiers in periods])[period]
    if any(tier.sell != tiers[0].sell for tiers in periods for tier in tiers):
        warn("its `sell` rates differ between tiers, which isn't modelled. The first tier's apply.")
    exact = ("", "net billing instantaneous", "net billing hourly" * (timetable.step_minutes == 60))
    if rule not in exact:
        warn(
            f"`dgrules` is {quoted(record.dgrules)}, which isn't modelled. Imports and exports "
            "are netted within each step, and what is left over earns the sell rate."
        )
    return sell, "paid the record's sell rates" if sell.any() else f"{NOT_PAID}: no sell rate"


def _ladder(tiers: list[Tier], field: str) -> list[tuple[float, Tier, Tier]]:
    """`(limit, lower, upper)` for each change of tier. A tier with no `max` never ends."""
    steps: list[tuple[float, Tier, Tier]] = []
    for lower, upper in pairwise(tiers):
        if lower.max is None:
            if any(tier.price != lower.price for tier in tiers[len(steps) :]):
                warn(f"`{field}` has tiers after one with no `max`. They never apply.")
            break
        if steps and lower.max <= steps[-1][0] and lower.unit == steps[-1][1].unit:
            raise InputError(f"{field}: each tier's `max` must be above that of the one before.")
        steps.append((lower.max, lower, upper))
    return steps


def _energy_tiers(
    periods: list[list[Tier]], period: Ints, timetable: Timetable
) -> tuple[EnergyTier, ...]:
    ladders = [_ladder(tiers, "energyratestructure") for tiers in periods]
    units = {lower.unit.lower() or "kwh" for ladder in ladders for _, lower, _ in ladder}
    if other := sorted(units - {"kwh", "kwh daily"}):
        warn(
            f"`energyratestructure` has tiers in {listed(other)}, which aren't modelled. "
            "All energy is priced at the first tier."
        )
        return ()
    above, extra = np.zeros((2, max(map(len, ladders)), timetable.steps))
    days = timetable.days_billed
    for number, ladder in enumerate(ladders):
        steps = period == number
        for level, (limit, lower, upper) in enumerate(ladder):
            above[level, steps] = min(limit, 1e12) * (
                days[steps] if "daily" in lower.unit.lower() else 1
            )
            extra[level, steps] = upper.price - lower.price
    # Within a month, the order of imports only matters if the periods' tiers differ.
    same_month = np.diff(timetable.bill) == 0
    if (same_month & (np.abs(np.diff(np.vstack([above, extra]))) > 1e-9).any(axis=0)).any():
        warn(
            "its tiers differ between the periods of a month. Each kWh is priced by the month's "
            "imports up to its own time, while a utility may share the tiers out over the periods."
        )
    pairs = zip(above, extra, strict=True)
    return tuple(EnergyTier(above_kwh=a, extra_per_kwh=e) for a, e in pairs if e.any())


def _demand_charges(record: Record, timetable: Timetable) -> tuple[DemandCharge, ...]:
    month = timetable.month_of_bill  # or a bill would pay the peaks of two seasons
    flat = np.array(record.flatdemandmonths or [0] * 12)[month]
    timed = _period(record.demandweekdayschedule, record.demandweekendschedule, month, timetable)
    # Flat periods never share a month, so equal ones can share one peak.
    first_equal = [record.flatdemandstructure.index(t) for t in record.flatdemandstructure]
    flat = np.array(first_equal or [0])[flat]
    charges = []
    for name, field, unit, period in (
        ("flat demand", "flatdemandstructure", record.flatdemandunit, flat),
        ("time-of-use demand", "demandratestructure", record.demandrateunit, timed),
    ):
        ladders = [_rungs(tiers, field) for tiers in getattr(record, field)]
        found = [
            DemandCharge(
                name=f"{name} {number + 1}",
                active=period == number,
                price_per_kw=ladder[0][1],
                tiers=tuple(ladder[1:]),
            )
            for number, ladder in enumerate(ladders)
            if (period == number).any() and any(price for _, price in ladder)
        ]
        if found and (unit or record.demandunits).lower() != "kw":
            warn(
                f"`{field}` is per {quoted(unit or record.demandunits)}, which isn't modelled. "
                "It is charged per kW of each month's peak."
            )
        charges += found
    return tuple(charges)


def _rungs(tiers: list[Tier], field: str) -> list[tuple[float, float]]:
    """`(above_kw, price_per_kw)`, from 0 kW."""
    rungs = {0.0: tiers[0].price} | {limit: up.price for limit, _, up in _ladder(tiers, field)}
    if min(rungs.values()) < 0:
        warn(f"`{field}` has a negative price, which isn't modelled. It counts as 0.")
    return [(limit, max(price, 0.0)) for limit, price in rungs.items()]


def _spread(amount: float, unit: str, field: str, timetable: Timetable) -> Floats:
    match unit.lower().replace(" ", "").removeprefix("$/"):
        case "month":
            return amount * timetable.share_of_month
        case "day":
            return amount * timetable.share_of_day
        case "year":
            return amount / 12 * timetable.share_of_month
    raise InputError(f"{field} is {quoted(unit)}: it should be '$/day', '$/month' or '$/year'.")


def _fixed(record: Record, timetable: Timetable) -> Floats | None:
    amount, unit = record.fixedchargefirstmeter, record.fixedchargeunits
    if amount is None:
        amount, unit = record.fixedmonthlycharge, "month"
    return _spread(amount, unit, "fixedchargeunits", timetable) if amount else None


def _minimum(record: Record, timetable: Timetable) -> Floats | None:
    amount, unit = record.mincharge, record.minchargeunits
    if amount is None:
        amount, unit = record.minmonthlycharge, "month"
    if amount and "year" in unit.lower():
        warn("`mincharge` is a yearly minimum, which isn't modelled. The bill leaves it out.")
        return None
    return _spread(amount, unit, "minchargeunits", timetable) if amount else None


def _warn_of_the_rest(record: Record, timetable: Timetable) -> None:
    rest = {name: v for name, v in (record.model_extra or {}).items() if _has_an_amount(v)}
    structures = (
        record.energyratestructure,
        record.demandratestructure,
        record.flatdemandstructure,
    )
    for tier in (tier for periods in structures for tiers in periods for tier in tiers):
        rest |= {name: v for name, v in (tier.model_extra or {}).items() if _has_an_amount(v)}
    for name in rest:
        if name in _NOT_MODELLED:
            warn(f"`{name}`, {_NOT_MODELLED[name]}, isn't modelled. The bill leaves it out.")
        elif not any(part in name for part in _NO_CHARGE):
            warn(
                f"the field {quoted(name)} isn't known. If it is a charge, the bill leaves it out."
            )
    if any(structures[1:]):
        _warn_of_the_window(record.demandwindow, timetable.step_minutes)


def _warn_of_the_window(window: float, step: int) -> None:
    if window not in (0, step) or (not window and step < USUAL_WINDOW_MINUTES):
        stated = f"{window:g} minutes" if window else "left out, and most utilities take 15 minutes"
        warn(
            f"`demandwindow` is {stated}, but peaks are measured over the site's steps of {step}. "
            "Set step_minutes to the window, if the data is that fine."
        )


def _has_an_amount(value: Any, depth: int = 0) -> bool:
    """Whether there is a number other than 0 somewhere in a field."""
    if isinstance(value, dict):
        value = [inner for name, inner in value.items() if name != "max"]
    if isinstance(value, list):
        return depth > 5 or any(_has_an_amount(inner, depth + 1) for inner in value)
    try:
        return not isinstance(value, bool) and float(value) != 0
    except (TypeError, ValueError, OverflowError):
        return False
