"""Twins of a test span: about as hard as the original, but of no use to a memory of it.

A *rescaled* twin has each site's load and PV multiplied by factors near 1. A *moved* twin also has
the whole weeks of each month's load go round within the month, against the PV and the prices. So
each month keeps its weather and the shape of its peaks, and each weekday stays that weekday. Twins
come in pairs with opposite factors, so that what a larger load does to an agent cancels out.
"""

import random
from dataclasses import dataclass, replace

import numpy as np

from pvbess_bench.harness import scoring
from pvbess_bench.leaderboard import episodes
from pvbess_bench.leaderboard.checks.playing import Trial
from pvbess_bench.leaderboard.episodes import shuffled
from pvbess_gym.common.arrays import Clock, Ints
from pvbess_gym.model.site import Site
from pvbess_gym.model.splits import Period
from pvbess_gym.tasks.task import Task

KINDS = ("rescaled", "moved")
TWINS = tuple((kind, power) for kind in KINDS for power in (1, -1))  # the power of its factors
USUAL_SEED = 0
MOST_SITES, MOST_MONTHS = 5, 4  # all of a classic task, and a sample of a larger one
LOAD_CHANGE, PV_CHANGE = (0.04, 0.10), (0.02, 0.05)


@dataclass(frozen=True, eq=False)
class Twins:
    """The original's episodes, and one trial that has them again for each of `TWINS` in turn."""

    original: Trial
    trial: Trial

    @property
    def days(self) -> float:
        """The length of the original's episodes together."""
        task, span, numbers = self.original
        every = scoring.episodes(task, span)
        chosen = (every[number] for number in numbers)
        return sum((stop - start) / task.sites[n].steps_per_day for n, (start, stop) in chosen)


def make_twins(task: Task, span: str, seed: int) -> Twins:
    part, rng = task.of(span), random.Random(f"twins {seed} of {task.name}")
    sites, every = episodes.by_site(task, span), scoring.episodes(part, span)
    chosen = {n: _spread(sites[n], rng) for n in sorted(shuffled(sites, rng)[:MOST_SITES])}
    changes = {
        (k, n): (_factor(LOAD_CHANGE, rng), _factor(PV_CHANGE, rng)) for k in KINDS for n in chosen
    }
    copies, own_numbers, first = [], [], 0
    for kind, power in TWINS:
        for n, numbers in chosen.items():
            load, pv = changes[kind, n]
            periods = [every[number][1] for number in numbers] if kind == "moved" else []
            copies.append(_twin_site(part.sites[n], load**power, pv**power, periods, rng))
            own_numbers += [first + sites[n].index(number) for number in numbers]
            first += len(sites[n])
    original = Trial(part, span, [number for numbers in chosen.values() for number in numbers])
    return Twins(original, Trial(part.with_sites(copies), span, own_numbers))


def _spread(numbers: list[int], rng: random.Random) -> list[int]:
    """Some of a site's episodes, evenly over the seasons."""
    count, phase = min(len(numbers), MOST_MONTHS), rng.random()
    return [numbers[int((place + phase) * len(numbers) / count)] for place in range(count)]


def _factor(change: tuple[float, float], rng: random.Random) -> float:
    factor = 1 + change[0] + (change[1] - change[0]) * rng.random()
    return factor if rng.random() < 0.5 else 1 / factor


def _twin_site(site: Site, load: float, pv: float, moved: list[Period], rng: random.Random) -> Site:
    """It keeps the original's scales, as a site does whose load has changed."""
    load_kwh = site.load_kwh.copy()
    for start, stop in (bill for period in moved for bill in site.bills(period)):
        load_kwh[start:stop] = load_kwh[start:stop][_gone_round(site.clock[start:stop], rng)]
    return replace(site, load_kwh=load * load_kwh, unaged_pv_kwh=pv * site.unaged_pv_kwh)


def _gone_round(clock: Clock, rng: random.Random) -> Ints:
    """For each step, the step whose load it gets, at the same time on the wall clock.

    The days after the last whole week stay. With under two weeks, whole days go round.
    """
    minutes = np.maximum.accumulate((clock - clock[0]).astype("timedelta64[m]").astype(np.int64))
    days = int(minutes[-1] + 60) // 1440
    unit = 7 if days >= 14 else 1
    if (count := days // unit) < 2:
        return np.arange(len(clock))
    shift, length = (1 + int(rng.random() * (count - 1))) * unit * 1440, count * unit * 1440
    sources = np.minimum(np.searchsorted(minutes, (minutes + shift) % length), len(clock) - 1)
    return np.where(minutes < length, sources, np.arange(len(clock)))
