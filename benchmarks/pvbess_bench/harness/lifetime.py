"""A site's year, repeated while battery and PV age, and what that makes of buying them.

With B_y the bill of year y, the PV saves B_y(no equipment) − B_y(PV, idle battery), and the battery
saves B_y(PV, idle battery) − B_y(PV, controlled battery). Equipment is paid for at the start, and
each year's saving s_y arrives at its end:

    NPV = Σ_y s_y / (1 + discount_rate)^y − price,    y = 1, 2, ...
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pvbess_bench.harness import scoring
from pvbess_bench.harness.contestants import Contestant, resolve
from pvbess_bench.harness.results import Run
from pvbess_gym.common.errors import InputError, InputWarning
from pvbess_gym.model.site import Site
from pvbess_gym.tasks.load import TaskLike, load_task
from pvbess_gym.tasks.task import Task

if TYPE_CHECKING:
    import pandas as pd

MAX_YEARS = 25


class Year(NamedTuple):
    """One year at today's prices, summed over sites. The capacity is that of its last month."""

    bill_without_pv_or_battery: float
    idle_bill: float
    bill: float
    wear: float
    capacity_kwh: float


@dataclass(frozen=True)
class Investment:
    """A purchase, and what it takes off the bill.

    Attributes:
        price: Paid at the start.
        savings: For each year, undiscounted.
        npv: The net present value: the discounted savings less the price.
        payback_years: When the undiscounted savings reach the price for good, or None if they
            haven't by the end. Savings accrue evenly within a year.
    """

    price: float
    savings: tuple[float, ...]
    npv: float
    payback_years: float | None


@dataclass(frozen=True)
class Lifetime:
    """What battery and PV earn over the years, summed over a task's sites.

    Attributes:
        task: The task's full name.
        agent: The agent's name.
        battery: The battery, as an addition to a site that has the PV.
        pv: The PV without a battery.
        total: Both together.
        capacity_left: The share of its capacity that the battery has in the last month, or None
            where there is no battery.
        table: A table with a row for each year.
    """

    task: str
    agent: str
    battery: Investment
    pv: Investment
    total: Investment
    capacity_left: float | None
    _years: tuple[Year, ...] = field(repr=False)

    @property
    def table(self) -> "pd.DataFrame":
        import pandas as pd  # slow to import

        table = pd.DataFrame(self._years)
        table.insert(0, "year", range(1, len(table) + 1))
        return table.assign(battery_saving=self.battery.savings, pv_saving=self.pv.savings)


def check_terms(years: int, discount_rate: float, price_growth: float) -> None:
    if isinstance(years, bool) or not isinstance(years, Integral) or not 1 <= years <= MAX_YEARS:
        raise InputError(f"years is {years!r}: it must be a whole number from 1 to {MAX_YEARS}.")
    for name, rate in (("discount_rate", discount_rate), ("price_growth", price_growth)):
        if not -1 < rate < 1:
            raise InputError(
                f"{name} is {rate}: it must be above -1 and below 1, so write 5% as 0.05."
            )


def check_one_year(task: Task) -> None:
    """Refuse data that is not a year, whose savings would pass for a year's. 52 weeks will do."""
    for site in task.sites:
        if not 364 <= round(days := site.steps / site.steps_per_day) <= 366:
            way_out = "Pick one with start and end" if days > 366 else "Give a whole year of load"
            raise InputError(
                f"{task.name} has {days:.4g} days of data, but lifetime results repeat one year "
                f"of 364 to 366 days. {way_out} in the site file."
            )


def simulate_years(contestant: Contestant, task: Task, years: int) -> list[Year]:
    """Each year is one episode over all the data. With several seeds, figures are their mean."""
    alone = [replace(contestant, controllers=(each,)) for each in contestant.controllers]
    lives = [_one_life(each, task, years) for each in alone or [contestant]]
    return [Year(*year) for year in np.mean(lives, axis=0).tolist()]


def _one_life(contestant: Contestant, task: Task, years: int) -> list[Year]:
    bare = scoring.bill_without_equipment(task, "all").total
    life: list[Year] = []
    while len(life) < years:
        idle = scoring.replay(task, "all", [np.zeros(site.steps) for site in task.sites])
        has_battery = any(site.battery.capacity_kwh for site in task.sites)
        run = scoring.play(contestant, task, "all").runs[0] if has_battery else idle
        wear = _total(run, "wear")
        capacity_kwh = sum(site.capacity_kwh.item(-1) for site in task.sites)
        life.append(
            Year(bare, _total(idle, "cost"), _total(run, "cost") - wear, wear, capacity_kwh)
        )
        left_kwh = [episode["stored_kwh"].item(-1) for episode in run]
        if all(map(_repeats, task.sites, left_kwh)):
            return life + life[-1:] * (years - len(life))
        task = Task(task.name, tuple(map(_a_year_later, task.sites, left_kwh)))
    return life


def _total(run: Run, name: str) -> float:
    return sum(float(episode[name].sum()) for episode in run)


def _repeats(site: Site, left_kwh: float) -> bool:
    """Whether every later year is this one again."""
    battery = site.battery
    ages = battery.calendar_aging or battery.cycle_aging or site.pv_monthly_retention < 1
    return not ages and left_kwh == battery.start_kwh


def _a_year_later(site: Site, left_kwh: float) -> Site:
    battery = replace(site.battery, initial_kwh=left_kwh)
    return replace(site, battery=battery, months_in_service=site.months_in_service + 12)


def appraise(
    task: Task, agent: str, years: Sequence[Year], discount_rate: float, price_growth: float
) -> Lifetime:
    """Put a value on simulated years. A bill is proportional to its prices, if all grow alike."""
    growth = ((1 + price_growth) ** np.arange(len(years))).tolist()
    grown = tuple(
        Year(bare * factor, idle * factor, bill * factor, wear, capacity_kwh)
        for (bare, idle, bill, wear, capacity_kwh), factor in zip(years, growth, strict=True)
    )
    bare, idle, bill, _, capacity_kwh = np.array(grown).T
    battery_price = sum(site.battery_price for site in task.sites)
    pv_price = sum(site.pv_price for site in task.sites)
    new_kwh = sum(site.battery.capacity_kwh for site in task.sites)
    # Two sums of one bill may differ in their last bits, which is no saving.
    by_battery, by_pv = (idle - bill).round(6) + 0.0, (bare - idle).round(6) + 0.0
    return Lifetime(
        task.name,
        agent,
        _investment(battery_price, by_battery.tolist(), discount_rate),
        _investment(pv_price, by_pv.tolist(), discount_rate),
        _investment(battery_price + pv_price, (by_battery + by_pv).tolist(), discount_rate),
        float(capacity_kwh[-1] / new_kwh) if new_kwh else None,
        grown,
    )


def _investment(price: float, savings: list[float], discount_rate: float) -> Investment:
    worth = sum(saving / (1 + discount_rate) ** year for year, saving in enumerate(savings, 1))
    owed = price - np.cumsum([0.0, *savings])
    payback = None
    if owed[-1] <= 0 and any(savings):
        last = max(np.flatnonzero(owed > 0), default=None)
        payback = 0.0 if last is None else float(last + owed[last] / savings[last])
    return Investment(price, tuple(savings), worth - price, payback)


def evaluate_lifetime(
    agent: Any,
    task: TaskLike,
    *,
    years: int,
    discount_rate: float,
    price_growth: float = 0.0,
    action: str | None = None,
) -> Lifetime:
    """Repeat a site's year with aging and the stored energy carried on, and value the savings.

    The purchase prices are the site's `battery_price` and `pv_price`. Wear is not taken off the
    savings, since it stands for the purchase price.

    Args:
        agent: Anything that `evaluate` takes.
        task: A task's name, a site file or a `Site`, with one year of data.
        years: From 1 to 25.
        discount_rate: A year, so 0.05 is 5%.
        price_growth: The yearly rise of all the tariff's prices.
        action: As in `evaluate`.

    Raises:
        InputError: The arguments can't be used.
        AgentError: The agent raised or returned NaN.
    """
    check_terms(years, discount_rate, price_growth)
    task = load_task(task)
    check_one_year(task)
    warn_of_missing_prices(task)
    contestant = resolve(agent, task, action)
    simulated = simulate_years(contestant, task, years)
    return appraise(task, contestant.name, simulated, discount_rate, price_growth)


def warn_of_missing_prices(task: Task) -> None:
    unpriced = {
        "battery": any(s.battery.capacity_kwh and not s.battery_price for s in task.sites),
        "pv": any(s.unaged_pv_kwh.any() and not s.pv_price for s in task.sites),
    }
    for table in (table for table, missing in unpriced.items() if missing):
        message = f"{task.name} has no {table}.price, so lifetime results take it to be free."
        warnings.warn(message, InputWarning, stacklevel=3)
