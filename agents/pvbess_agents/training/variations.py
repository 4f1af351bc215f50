"""Varied copies of a task's training steps, so that a learner can't learn them by heart."""

from dataclasses import replace
from functools import partial

import numpy as np

from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.model.site import Site
from pvbess_gym.tasks.task import Task

Drift = tuple[float, int]  # the deviation of a factor's log, and the hours between its turns

_LOAD_SPREAD = 0.1  # the log of the factor on a copy's load lies within ± this
_PV_SPREAD = 0.2
_DAYS_APART = 15  # so that a day's PV comes from its own season

# The same, for a policy that has to serve other sites and other prices.
_SITE_SPREAD = 0.3
_CONTRAST = (0.25, 1.4)  # the factor on a published price's distance from the mean
_FIXED_CONTRAST = (0.5, 1.3)  # and on that of a price which follows a schedule
_LEVEL = (0.7, 3.0)  # the factor on all prices, against the wear and the demand charges
_CEILING = (1.0, 3.0)  # in mean prices
_PRICE_DRIFT = (0.12, 8)
_LOAD_DRIFT = (0.08, 21 * 24)


def with_variations(task: Task, copies: int, seed: int, load_drift: Drift = _LOAD_DRIFT) -> Task:
    """The task's own sites, and then `copies` varied ones for each."""
    if copies == 0:
        return task
    varied = varied_sites(task, copies, np.random.default_rng(seed), load_drift)
    return Task(task.name, (*task.sites, *varied))


def varied_sites(
    task: Task, copies: int, rng: np.random.Generator, load_drift: Drift = _LOAD_DRIFT
) -> list[Site]:
    """A task with the field's features gets other sites and prices, and another its own anew."""
    vary = partial(_another_site, load_drift=load_drift) if task.suite == "field" else _other_days
    return [vary(site, rng) for _ in range(copies) for site in task.sites]


def _factor(rng: np.random.Generator, spread: float) -> float:
    return float(np.exp(rng.uniform(-spread, spread)))


def _drift(site: Site, deviation: float, hours_apart: int, rng: np.random.Generator) -> Floats:
    """(T,) A factor that wanders around 1."""
    hours = np.arange(site.steps) * site.step_hours
    turns = np.arange(-rng.uniform(0, hours_apart), hours[-1] + hours_apart, hours_apart)
    return np.asarray(np.exp(np.interp(hours, turns, rng.normal(0, deviation, len(turns)))))


def _training_days(site: Site) -> Ints:
    """The numbers of the runs of 24 hours, from the first step on, that are all for training."""
    days = site.steps // site.steps_per_day
    mask = site.split_mask("train")[: days * site.steps_per_day]
    return np.flatnonzero(mask.reshape(days, site.steps_per_day).all(axis=1))


def _moved(site: Site, values: Floats, days: Ints, sources: Ints) -> Floats:
    """A copy in which each of `days` has the values of its source."""
    values = values.copy()
    by_day = values[: site.steps - site.steps % site.steps_per_day].reshape(-1, site.steps_per_day)
    by_day[days] = by_day[sources]
    return values


def _with_moved_prices(site: Site, days: Ints, rng: np.random.Generator) -> Site:
    """Each day's published prices are unlike any other's, so they would give away its weather."""
    tariff = site.tariff
    if tariff.published_at_minute is None or not len(days):
        return site
    sources = np.roll(days, rng.integers(len(days)))
    buy = _moved(site, tariff.buy_per_kwh, days, sources)
    sell = _moved(site, tariff.sell_per_kwh, days, sources)
    return replace(site, tariff=replace(tariff, buy_per_kwh=buy, sell_per_kwh=sell))


def _other_days(site: Site, rng: np.random.Generator) -> Site:
    """Rescale load and PV, and give each training day the PV of a training day nearby."""
    days = _training_days(site)
    sources = np.array([rng.choice(days[abs(days - day) <= _DAYS_APART]) for day in days], int)
    return replace(
        _with_moved_prices(site, days, rng),
        load_kwh=site.load_kwh * _factor(rng, _LOAD_SPREAD),
        unaged_pv_kwh=_moved(site, site.unaged_pv_kwh, days, sources) * _factor(rng, _PV_SPREAD),
    )


def _another_site(site: Site, rng: np.random.Generator, load_drift: Drift) -> Site:
    """Rescale load and PV, shift the weather by some days, and reshape the prices.

    A shift keeps the spells of good and bad weather, which a forecast lives on.
    """
    days = _training_days(site)
    later = np.arange(len(days)) + rng.integers(-_DAYS_APART, _DAYS_APART + 1)
    sources = days[np.clip(later, 0, len(days) - 1)]
    return replace(
        _with_other_prices(_with_moved_prices(site, days, rng), rng),
        load_kwh=site.load_kwh * _factor(rng, _SITE_SPREAD) * _drift(site, *load_drift, rng),
        unaged_pv_kwh=_moved(site, site.unaged_pv_kwh, days, sources) * _factor(rng, _SITE_SPREAD),
    )


def _with_other_prices(site: Site, rng: np.random.Generator) -> Site:
    """Flatten or sharpen the buy prices. Published ones also drift, meet a ceiling and rise."""
    tariff = site.tariff
    buy, sell = tariff.buy_per_kwh, tariff.sell_per_kwh
    mean = buy[site.split_mask("train")].mean()
    if tariff.published_at_minute is None:
        new = mean + rng.uniform(*_FIXED_CONTRAST) * (buy - mean)
        level = _factor(rng, _SITE_SPREAD)
    else:
        new = (mean + rng.uniform(*_CONTRAST) * (buy - mean)) * _drift(site, *_PRICE_DRIFT, rng)
        new = np.minimum(new, rng.uniform(*_CEILING) * abs(mean))
        level = np.exp(rng.uniform(*np.log(_LEVEL)))
    # Exports that paid no more than imports cost still don't.
    sell = np.minimum(sell, new + np.maximum(sell - buy, 0), where=sell > 0, out=sell.copy())
    tariff = replace(tariff, buy_per_kwh=level * new, sell_per_kwh=level * sell)
    return replace(
        site, tariff=tariff, scales=replace(site.scales, reward=level * site.scales.reward)
    )
