"""Varied copies of a task's training months. Six months of one site are soon learned by heart."""

from dataclasses import replace

import numpy as np

from pvbess_gym.model.site import Site
from pvbess_gym.tasks.task import Task

_LOAD_SPREAD = 0.1  # the log of the factor on a copy's load lies within ± this
_PV_SPREAD = 0.2
_DAYS_APART = 15  # so that a day's PV comes from its own season


def with_variations(task: Task, copies: int, seed: int) -> Task:
    """The task's own sites, and then `copies` varied ones for each, with the same scales."""
    if copies == 0:
        return task
    rng = np.random.default_rng(seed)
    varied = (_vary(site, rng) for _ in range(copies) for site in task.sites)
    return Task(task.name, (*task.sites, *varied))


def _vary(site: Site, rng: np.random.Generator) -> Site:
    """Rescale load and PV, and give each whole training day the PV of a training day nearby.

    Day-ahead prices are moved among the training days too.
    """
    shape = (site.steps // site.steps_per_day, site.steps_per_day)
    whole = slice(shape[0] * shape[1])
    days = np.flatnonzero(site.split_mask("train")[whole].reshape(shape).all(axis=1))
    pv_kwh = site.unaged_pv_kwh.copy()
    by_day = pv_kwh[whole].reshape(shape)
    by_day[days] = by_day[[rng.choice(days[abs(days - day) <= _DAYS_APART]) for day in days]]
    tariff = site.tariff
    if tariff.published_at_minute is not None and len(days):
        # Each day's prices are unlike any other's, so they would give away its weather.
        steps = np.arange(site.steps)
        moved = steps[whole].reshape(shape)
        moved[days] = moved[np.roll(days, rng.integers(len(days)))]
        buy, sell = tariff.buy_per_kwh[steps], tariff.sell_per_kwh[steps]
        tariff = replace(tariff, buy_per_kwh=buy, sell_per_kwh=sell)
    return replace(
        site,
        tariff=tariff,
        load_kwh=site.load_kwh * np.exp(rng.uniform(-_LOAD_SPREAD, _LOAD_SPREAD)),
        unaged_pv_kwh=pv_kwh * np.exp(rng.uniform(-_PV_SPREAD, _PV_SPREAD)),
    )
