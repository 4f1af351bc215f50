"""What it costs to raise each of the month's peaks, given that later days may raise it anyway.

If the rest of the month will need a peak of F, a peak of x today costs price · max(x, F). So the
expected price of one more kW is price · P(F < x): nothing far below the likely need, and the full
price far above it. F is the highest of the remaining days' needs, drawn from the last weeks'.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pvbess_baselines.planning.outlook import Blocks, Outlook
from pvbess_baselines.planning.peaks.needs import daily_needs
from pvbess_baselines.planning.schedule import Peak, Reserve, Schedule, no_reserve
from pvbess_gym.agent import Now
from pvbess_gym.common.arrays import Bools, Floats, Ints

_CHANCES = np.array([0.03, 0.15, 0.35, 0.6, 0.85])  # where the price is sampled
_SHARES = np.array([0.0, *(_CHANCES[1:] + _CHANCES[:-1]) / 2, 1.0])


@dataclass(frozen=True)
class PeakSettings:
    """How the month's peaks are foreseen.

    Attributes:
        days: The past days that stand for the days to come.
        balance_days: How often the best balance between the demand charges is found again.
        blur: Each day's need is blurred by this share of the needs' spread.
        independence: Days of like weather come in runs, so n days count as this share of n.
        cap_chance: A single target is the peak that the month stays under with this chance.
        surprise_hours: The reserve covers so many hours of a load that comes early or late.
        surprise_spread: And of a load so many standard deviations above the forecast.
        surprise_chance: The chance of that in an hour, which sets what the reserve is worth.
    """

    days: int = 28
    balance_days: int = 4
    blur: float = 0.2
    independence: float = 0.5
    cap_chance: float = 0.35
    surprise_hours: float = 2.0
    surprise_spread: float = 2.0
    surprise_chance: float = 0.02


class Ladder(NamedTuple):
    """(charges, K) The kW at which a peak's price rises, and (charges,) its full price."""

    above_kw: Floats
    price_per_kw: Floats


class PeakTargets:
    def __init__(self, outlook: Outlook, settings: PeakSettings) -> None:
        self._outlook, self._settings = outlook, settings
        self._day = -1
        self._ladders: dict[int, Ladder] = {}
        self._balances: dict[int, tuple[int, Floats, Floats]] = {}

    def peaks(self, now: Now, steps: Ints) -> list[Peak]:
        """The peaks that blocks starting at `steps` count towards: this month's and the next's."""
        outlook, peaks = self._outlook, []
        for month in np.unique(outlook.month[steps]).tolist() if outlook.briefing.demand else []:
            ladder = self._ladder(now, month)
            counted = outlook.active[steps] & (outlook.month[steps] == month)[:, None]
            for d in np.flatnonzero(counted.any(axis=0)).tolist():
                charge = d if month == outlook.month[now.step] else None
                prices = ladder.price_per_kw[d] * _SHARES
                peaks.append(Peak(counted[:, d], ladder.above_kw[d], prices, charge))
        return peaks

    def caps(self, now: Now, steps: Ints) -> tuple[Floats, Floats]:
        """At each of `steps`, the kW to stay under, and the price of a kW more."""
        outlook = self._outlook
        caps_kw, per_kw = np.zeros((2, len(steps)))
        for month in np.unique(outlook.month[steps]).tolist():
            ladder, within = self._ladder(now, month), outlook.month[steps] == month
            targets = [np.interp(self._settings.cap_chance, _CHANCES, kw) for kw in ladder.above_kw]
            so_far = now.peaks_kw * (month == outlook.month[now.step])
            active = outlook.active[steps[within]]
            caps_kw[within] = _lowest(active, np.maximum(targets, so_far))
            per_kw[within] = active @ ladder.price_per_kw
        return caps_kw, per_kw

    def reserve(self, now: Now, steps: Ints, blocks: Blocks) -> Reserve:
        """What to have in store for a surprise that no recent day had, such as a clock change.

        A plan on the forecast alone empties the battery just as the load is due to fall. If the
        load then lasts an hour longer, that hour sets the month's peak.
        """
        settings, battery = self._settings, self._outlook.briefing.battery
        if not self._outlook.briefing.demand:
            return no_reserve(len(steps))
        caps_kw, per_kw = self.caps(now, steps)
        mean_kw = blocks.mean_kw
        spread_kw = np.sqrt(blocks.weights @ (blocks.net_kw - mean_kw) ** 2)
        starts = np.cumsum(blocks.hours) - blocks.hours
        after = starts - starts[:, None]
        high_kw = np.where(abs(after) < 1.001, mean_kw, -np.inf).max(axis=1)
        over_kw = high_kw + settings.surprise_spread * spread_kw - caps_kw
        dc_kw = np.clip(over_kw / battery.discharge_efficiency, 0, battery.discharge_kw)
        covered = (after >= 0) & (after < settings.surprise_hours - 0.001)
        kwh = np.minimum(covered @ (dc_kw * blocks.hours), now.capacity_kwh - battery.min_kwh)
        return Reserve(kwh * (dc_kw > 0), settings.surprise_chance * per_kw * blocks.hours)

    def _ladder(self, now: Now, month: int) -> Ladder:
        if (day := self._outlook.history.day[now.step]) != self._day:
            self._day, self._ladders = day, {}
        if month not in self._ladders:
            self._ladders[month] = self._climb(now, month)
        return self._ladders[month]

    def _climb(self, now: Now, month: int) -> Ladder:
        outlook, settings, history = self._outlook, self._settings, self._outlook.history
        per_day = history.steps_per_day
        past, net_kw = history.last_days(settings.days)
        first, stop = np.searchsorted(outlook.month, [month, month + 1]).tolist()
        active = self._as_in_month(past, slice(first, stop))
        if month not in self._balances or self._balances[month][0] <= self._day:
            found = self._best_in_hindsight(now, past, net_kw, active)
            self._balances[month] = (self._day + settings.balance_days, *found)
        _, best_kw, price_per_kw = self._balances[month]

        caps_kw = _lowest(active, best_kw)
        needs = daily_needs(outlook.plant, now.capacity_kwh, net_kw, caps_kw, per_day)
        days_left = (stop - max(first, now.step + per_day)) / per_day
        shifts = _highest_of(needs, settings.independence * days_left, settings.blur)
        return Ladder(np.maximum(best_kw[:, None] + shifts, 0), price_per_kw)

    def _as_in_month(self, past: slice, month: slice) -> Bools:
        """(steps, charges) Which charges would count the past steps under a month's calendar."""
        history, active = self._outlook.history, self._outlook.active

        def slots(steps: slice) -> Ints:
            return history.weekday[steps] * 1440 + history.minute[steps]

        week = np.zeros((7 * 1440, active.shape[1]), dtype=bool)
        np.logical_or.at(week, slots(month), active[month])
        return week[slots(past)]

    def _best_in_hindsight(
        self, now: Now, past: slice, net_kw: Floats, active: Bools
    ) -> tuple[Floats, Floats]:
        """(charges,) The peaks of the lowest bill over the past days, and their prices a kW."""
        outlook, briefing = self._outlook, self._outlook.briefing
        cut = np.arange(len(net_kw)) % (60 // briefing.step_minutes) == 0
        cut[1:] |= (active[1:] != active[:-1]).any(axis=1)
        starts = np.flatnonzero(cut)
        steps = np.diff(starts, append=len(net_kw))
        series = np.vstack([outlook.prices.between(past.start, past.stop), net_kw])
        buy, sell, mean_kw = np.add.reduceat(series, starts, axis=1) / steps
        blocks = Blocks(steps * briefing.step_hours, buy, sell, mean_kw[None], np.ones(1))

        # A tiered charge counts at the tier of the peak that there would be without a battery.
        idle_kw = np.max(net_kw[:, None] * active, axis=0)
        prices = np.array(
            [
                sum(extra for above_kw, extra in charge.hinges if above_kw <= max(kw, 0))
                for charge, kw in zip(briefing.demand, idle_kw, strict=True)
            ]
        )
        share = blocks.hours.sum() / (30 * 24)  # of a month's energy bill
        peaks = [
            Peak(active[starts, d], np.zeros(0), np.array([share * price + 1e-9]), None)
            for d, price in enumerate(prices)
        ]
        reserve = no_reserve(len(starts))
        schedule = Schedule(outlook.hourly_plant, now.capacity_kwh, blocks, peaks, reserve)
        schedule.solve(blocks, now.capacity_kwh, now.peaks_kw)
        return schedule.peaks_kw()[0], prices


def _lowest(active: Bools, peaks_kw: Floats) -> Floats:
    """(steps,) The lowest peak among the charges that count each step, or infinity."""
    return np.asarray(np.where(active, peaks_kw, np.inf).min(axis=1))


def _highest_of(needs: Floats, days: float, blur: float) -> Floats:
    """The quantiles, at `_CHANCES`, of the highest of `days` draws from the blurred `needs`."""
    if days <= 0:
        return np.full(len(_CHANCES), -np.inf)
    # Days on which no charge counts have very low needs, so only the upper half sets the blur.
    width = blur * (needs.max() - np.median(needs)) / 2 + 1e-9
    grid = np.sort((needs[:, None] + width * np.linspace(-4, 4, 9)).ravel())
    below = ndtr((grid[:, None] - needs) / width).mean(axis=1)
    return np.asarray(np.interp(_CHANCES, below**days, grid))
