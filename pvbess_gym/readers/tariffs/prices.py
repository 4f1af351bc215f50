"""The buy and sell prices of a `[tariff]` table and its periods, step by step."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

import numpy as np

from pvbess_gym.common.arrays import Bools, Clock, Floats
from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import warn
from pvbess_gym.readers.tariffs.tariff_table import PeriodTable, PriceFile, TariffTable
from pvbess_gym.readers.tariffs.timetable import PATTERN_SHAPE, Timetable
from pvbess_gym.readers.tariffs.when import patterns


def prices(
    side: Literal["buy", "sell"],
    table: TariffTable,
    timetable: Timetable,
    series: Mapping[str, Floats],
    otherwise: Floats | float,
) -> Floats:
    """(T,) The price of the first period that fits, or else that of the key `side` itself."""
    given = getattr(table, side)
    if isinstance(given, PriceFile):
        otherwise = series[side] + given.add
    elif isinstance(given, list):
        otherwise = timetable.lay_out(np.broadcast_to(np.repeat(given, 60), PATTERN_SHAPE))
    elif isinstance(given, float):
        otherwise = given
    return by_period(side, table.periods, timetable, otherwise)


def by_period(
    key: str, every: Sequence[PeriodTable], timetable: Timetable, otherwise: Floats | float
) -> Floats:
    """(T,) The value of `key` in the first period that has the key and fits."""
    numbers = [n for n, period in enumerate(every, start=1) if getattr(period, key) is not None]
    periods = [every[number - 1] for number in numbers]
    if not periods:
        return np.broadcast_to(otherwise, timetable.steps)
    fits = patterns(periods)
    if hidden := _hidden(periods, fits):
        raise InputError(
            f"tariff.periods[{numbers[hidden[0]]}] never applies: the first period that fits a "
            "time sets its price, and earlier ones cover all of this one. Move it up."
            + (" Fees don't stack, so give each period its whole add." if key == "add" else "")
        )
    result, cuts_a_step = np.empty(timetable.steps), False
    for in_force, steps in _regimes(periods, timetable.clock):
        values, taken = np.zeros(PATTERN_SHAPE), np.zeros(PATTERN_SHAPE, bool)
        for index in in_force:
            values[fits[index] & ~taken] = getattr(periods[index], key)
            taken |= fits[index]
        blocks = values.reshape(-1, timetable.step_minutes)
        cuts_a_step |= bool((blocks != blocks[:, :1]).any())
        left = 1 - timetable.lay_out(taken)
        result[steps] = (timetable.lay_out(values) + np.where(left > 0, left * otherwise, 0))[steps]
    if cuts_a_step:
        warn(
            f"a period's {key} changes within a step of {timetable.step_minutes} minutes, so such "
            "steps get the mean price. A smaller step_minutes avoids that."
        )
    return result


def _turns(periods: Sequence[PeriodTable]) -> Clock:
    """A time in each stretch during which the same periods are in force, at its start."""
    before_all = np.array(["1900-01-01"], "datetime64[m]")
    return np.unique(np.concatenate([before_all, *(period.turns for period in periods)]))


def _regimes(periods: Sequence[PeriodTable], clock: Clock) -> Iterator[tuple[list[int], Bools]]:
    """Each set of periods whose dates hold together, and the times at which they do."""
    turns = _turns(periods)
    in_force = np.column_stack([period.in_force(turns) for period in periods])
    sets, set_of_turn = np.unique(in_force, axis=0, return_inverse=True)
    set_of_time = set_of_turn.ravel()[np.searchsorted(turns, clock, side="right") - 1]
    for index in np.unique(set_of_time):
        yield np.flatnonzero(sets[index]).tolist(), set_of_time == index


def _hidden(periods: Sequence[PeriodTable], fits: list[Bools]) -> list[int]:
    """The periods that earlier ones cover on any date, and not only on those of the site."""
    dated, seen = set(), set()
    for in_force, _ in _regimes(periods, _turns(periods)):
        dated.update(in_force)
        taken = np.zeros(PATTERN_SHAPE, bool)
        for index in in_force:
            if (fits[index] & ~taken).any():
                seen.add(index)
            taken |= fits[index]
    return sorted(dated - seen)
