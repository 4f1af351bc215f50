"""What it costs to raise each of the month's peaks, given that later days may raise it anyway.

If the rest of the month will need a peak of F, a peak of x today costs price · max(x, F). So the
expected price of one more kW is price · P(F < x): nothing far below the likely need, and the full
price far above it. F is the highest of the remaining days' needs, drawn from those of past days.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pvbess_baselines.planning.history import History
from pvbess_baselines.planning.outlook import Outlook
from pvbess_baselines.planning.peaks.balance import cheapest_caps
from pvbess_baselines.planning.peaks.needs import daily_needs
from pvbess_gym.agent import Now
from pvbess_gym.common.arrays import Bools, Floats, Ints
from pvbess_gym.model.clock import MINUTES_PER_DAY

CHANCES = np.array([0.03, 0.15, 0.35, 0.6, 0.85])  # where the price is sampled
RISES = np.diff([0.0, *(CHANCES[1:] + CHANCES[:-1]) / 2, 1.0])  # of the full price, at each
MINOR = 0.05  # a charge under this share of the dearest one's price has no say in the balance
_OTHER_ARRAY = 2.0  # a month changes the highest PV output by less than this factor


@dataclass(frozen=True)
class PeakSettings:
    """How the month's peaks are foreseen.

    Attributes:
        days: The past days that stand for the days to come.
        balance_days: How often their needs, and the balance between the charges, are found again.
        blur: Each day's need is blurred by this share of the needs' spread.
        independence: Days of like weather come in runs, so n days count as this share of n.
        cap_chance: The reserve is for the peak that the month stays under with this chance.
        surprise_hours: The reserve covers so many hours of a load that comes early or late.
        surprise_spread: And of a load so many standard deviations above the forecast.
        surprise_chance: The chance of that in an hour, which sets what the reserve is worth.
        levels: The heights of the peaks that a plan tells apart.
        dearest_heights: Under several charges, the dearest one's peak has these instead, as shares
            of its range. A dull afternoon can then raise it alone.
        other_heights: And the other peaks have these. Each pair of the two is a level.
        other_skies_days: The past days' load is also tried under the PV of the spans that began so
            many days ago. Four weeks alone often have no day as dull as the month's dullest.
        daily_upset: The chance that a coming day sets a peak far above all that is foreseen, which
            makes a kW saved today worthless.
        shortfall_chance: The chance, in an hour, that any kWh in store saves a kW of peak in a way
            that the plan doesn't foresee.
    """

    days: int = 28
    balance_days: int = 4
    blur: float = 0.2
    independence: float = 0.5
    cap_chance: float = 0.35
    surprise_hours: float = 3.0
    surprise_spread: float = 2.0
    surprise_chance: float = 0.02
    levels: int = 8
    dearest_heights: tuple[float, ...] = (0.0, 0.04, 0.1, 0.19, 0.35, 0.7)
    other_heights: tuple[float, ...] = (0.0, 0.04, 0.11, 0.25, 0.6)
    other_skies_days: tuple[int, ...] = (336, 364)
    daily_upset: float = 0.01
    shortfall_chance: float = 1e-4


class Needs(NamedTuple):
    """What a day of a month may need, as seen on the day `day`.

    Attributes:
        day: The day's number.
        price_per_kw: (charges,) The full prices.
        balance_kw: (charges,) The caps that a shift is added to.
        shifts_kw: (N,) Rising shifts.
        held: (N,) The chance that a day can be held to each.
    """

    day: int
    price_per_kw: Floats
    balance_kw: Floats
    shifts_kw: Floats
    held: Floats

    def rungs_kw(self, days: float) -> Floats:
        """(charges, rungs) The quantiles, at `CHANCES`, of the highest need of so many days."""
        if days <= 0:
            return np.zeros((len(self.balance_kw), len(CHANCES)))
        shifts_kw = np.interp(CHANCES, self.held**days, self.shifts_kw)
        return np.asarray(np.maximum(self.balance_kw[:, None] + shifts_kw, 0))


def month_needs(outlook: Outlook, now: Now, month: slice, settings: PeakSettings) -> Needs:
    """The needs of the last days, had they been under the calendar of the steps `month`."""
    history, charges = outlook.history, outlook.briefing.demand
    past, _ = history.last_days(settings.days)
    spans_kw = under_other_skies(history, past, settings.other_skies_days)
    net_kw = spans_kw.ravel()
    active = np.tile(_as_in_month(outlook, past, month), (len(spans_kw), 1))

    # A tiered charge counts at the tier of the peak that there would be without a battery.
    idle_kw = [max(float((net_kw * counted).max()), 0.0) for counted in active.T]
    price_per_kw = np.array(
        [
            sum(extra for above_kw, extra in charge.hinges_at(month.start) if above_kw <= kw)
            for charge, kw in zip(charges, idle_kw, strict=True)
        ]
    )
    price_per_kw *= active.any(axis=0)
    major = price_per_kw > MINOR * price_per_kw.max()
    active = np.ascontiguousarray(active[:, major])
    major_kw = np.zeros(major.sum())
    if len(major_kw) > 1:
        prices = price_per_kw[major]
        major_kw = cheapest_caps(outlook.plant, now.capacity_kwh, net_kw, active, prices)
    balance_kw = np.full(len(charges), major_kw.max(initial=0))
    balance_kw[major] = major_kw

    caps_kw = np.where(active.T, major_kw[:, None], np.inf).min(axis=0, initial=np.inf)
    needs = daily_needs(outlook.plant, now.capacity_kwh, net_kw, caps_kw, history.steps_per_day)
    # Days on which no charge counts have very low needs, so only the upper half sets the blur.
    width = settings.blur * (needs.max() - np.median(needs)) / 2 + 1e-9
    shifts_kw = np.linspace(needs.min() - 4 * width, needs.max() + 4 * width, 100)
    held = ndtr((shifts_kw[:, None] - needs) / width).mean(axis=1)
    return Needs(int(history.day[now.step]), price_per_kw, balance_kw, shifts_kw, held)


def under_other_skies(history: History, past: slice, ago_days: tuple[int, ...]) -> Floats:
    """(spans, steps) The load of `past`, less its own PV and less that of each earlier span.

    A span is left out if the history lacks it, or if the array then seems to have been another.
    """
    load_kw, own_kw = history.kw[:, past]
    spans_kw = [own_kw]
    for days in ago_days:
        first = past.stop - days * history.steps_per_day
        if 0 <= first < past.start:
            pv_kw = history.kw[1, first : first + len(load_kw)]
            if own_kw.max() / _OTHER_ARRAY < pv_kw.max() < own_kw.max() * _OTHER_ARRAY:
                spans_kw.append(pv_kw)
    return np.asarray(load_kw - np.array(spans_kw))


def _as_in_month(outlook: Outlook, past: slice, month: slice) -> Bools:
    """(steps, charges) Which charges would count the past steps under a month's calendar."""
    history, active = outlook.history, outlook.active

    def slots(steps: slice) -> Ints:
        return history.weekday[steps] * MINUTES_PER_DAY + history.minute[steps]

    week = np.zeros((7 * MINUTES_PER_DAY, active.shape[1]), dtype=bool)
    steps, charges = np.nonzero(active[month])
    week[slots(month)[steps], charges] = True
    return week[slots(past)]
