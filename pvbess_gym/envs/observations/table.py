"""The observations of all a task's sites, in the rows of its `World`."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from pvbess_gym.common.arrays import Observations
from pvbess_gym.common.errors import InputError
from pvbess_gym.envs.observations.classic import observation_table
from pvbess_gym.envs.observations.field import field_table
from pvbess_gym.envs.observations.raw import raw_table
from pvbess_gym.envs.observations.windows import pack_windows, windows_of
from pvbess_gym.envs.options import DEFAULTS, Options
from pvbess_gym.model.battery import Battery
from pvbess_gym.model.clock import regular_clock
from pvbess_gym.model.site import Site
from pvbess_gym.model.tariff import DemandCharge, EnergyTier, Tariff
from pvbess_gym.tasks.registry import TASKS
from pvbess_gym.tasks.task import Task

Names = tuple[str, ...]
Made = TypeVar("Made")

_FEATURES = {"classic": observation_table, "field": field_table}


def _once(make: Callable[[Task, Options], Made]) -> Callable[[Task, Options], Made]:
    """Keep what is made for as long as its task lives."""
    made: WeakKeyDictionary[Task, dict[Options, Made]] = WeakKeyDictionary()

    @wraps(make)
    def remembered(task: Task, options: Options) -> Made:
        by_options = made.setdefault(task, {})
        if options not in by_options:
            by_options[options] = make(task, options)
        return by_options[options]

    return remembered


def delayed(site: Site) -> Site:
    """The site as `delay` shows it: each step has the load and PV of the one before, or 0."""
    return replace(
        site,
        load_kwh=np.append(0.0, site.load_kwh[:-1]),
        unaged_pv_kwh=np.append(0.0, site.pv_kwh[:-1]),
        pv_monthly_retention=1.0,
    )


@_once
def _delayed_task(task: Task, _: Options) -> Task:
    return Task("delayed", tuple(map(delayed, task.sites)))


def shown_task(task: Task, options: Options) -> Task:
    """The sites that observations are made from. Under `delay` they can't hold a step's load."""
    return _delayed_task(task, DEFAULTS) if options.delay else task


def _site_table(site: Site, suite: str, options: Options) -> tuple[Names, Observations]:
    if options.observation == "features":
        return _FEATURES[suite](site)
    return raw_table(site, physical=options.observation == "dict")


def _window_names(options: Options) -> Names:
    physical = options.observation == "dict"
    return tuple(name for window in windows_of(options) for name in window.names(physical))


class Table:
    """The first columns of the observations, as `rows`. Any other columns are windows.

    A site's rows hold nothing until `fill` has computed them.
    """

    def __init__(self, task: Task, options: Options) -> None:
        self._sites, self._suite = shown_task(task, options).sites, task.suite
        self._options, self._names = options, _table_names(task, options)
        self._offsets = np.cumsum([0, *(site.steps + 1 for site in self._sites)])
        self._filled: set[int] = set()
        self.rows: Observations = np.empty((self._offsets[-1], len(self._names)), np.float32)

    def fill(self, sites: Iterable[int] | None = None) -> None:
        """Compute the rows of these sites, or of all, unless that has been done."""
        for index in range(len(self._sites)) if sites is None else sites:
            if index not in self._filled:
                names, rows = _site_table(self._sites[index], self._suite, self._options)
                if names != self._names:
                    raise InputError("The sites of one task need the same observations.")
                self.rows[self._offsets[index] : self._offsets[index + 1]] = rows
                self._filled.add(index)


_table = _once(Table)


def table_of(task: Task, options: Options) -> Table:
    """The one table that all environments of this task share, if they show the same columns."""
    return _table(task, Options(observation=options.observation, delay=options.delay))


def observations(task: Task, options: Options = DEFAULTS) -> tuple[Names, Observations]:
    """The observation's names, and all rows of its `Table`, which are computed once.

    Give it `task.of(split)`, as it reads all of the task's sites.
    """
    table = table_of(task, options)
    table.fill()
    return observation_names(task, options), table.rows


@_once
def window_arguments(task: Task, options: Options) -> tuple[Any, ...]:
    """What `kernels.windows.fill_windows` needs of the task, or nothing if there are no windows."""
    if not windows_of(options):
        return ()
    return pack_windows(shown_task(task, options).sites, observation_names(task, options), options)


def _miniature(task: Task) -> Site:
    """Two made-up days that have the task's observations, for which no data has to be read."""
    steps, like = 48, task.like
    if task.builtin:
        charges, has_tiers, has_minimum = TASKS[task.name].charges, False, False
    else:
        tariff, like = task.sites[0].tariff, task.sites[0].like
        charges = tuple(charge.name for charge in tariff.demand)
        has_tiers, has_minimum = bool(tariff.tiers), tariff.minimum is not None
    ones = np.ones(steps)
    return Site(
        clock=regular_clock("2024-01-01", steps),
        step_minutes=60,
        load_kwh=ones,
        unaged_pv_kwh=ones / 2,
        battery=Battery(capacity_kwh=1, charge_kw=1, discharge_kw=1),
        tariff=Tariff(
            buy_per_kwh=ones,
            sell_per_kwh=ones / 2,
            demand=tuple(
                DemandCharge(name=name, active=ones > 0, price_per_kw=1) for name in charges
            ),
            tiers=(EnergyTier(above_kwh=ones, extra_per_kwh=ones),) if has_tiers else (),
            minimum=ones if has_minimum else None,
        ),
        like=like,
    )


@_once
def _table_names(task: Task, options: Options) -> Names:
    return _site_table(_miniature(task), task.suite, options)[0]


def observation_names(task: Task, options: Options = DEFAULTS) -> Names:
    """A name for each value of the flat observation. This reads no data."""
    return _table_names(task, options) + _window_names(options)
