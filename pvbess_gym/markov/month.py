"""The MDP of one month of a site, fitted on that whole month."""

import numpy as np

from pvbess_gym.common.errors import InputError
from pvbess_gym.kernels.world import plant_record
from pvbess_gym.markov.chain import fit_chain
from pvbess_gym.markov.intervals import Intervals
from pvbess_gym.markov.mdp import Levels, Mdp
from pvbess_gym.model.clock import month_number, month_of_year, runs
from pvbess_gym.model.site import Site


def month_steps(site: Site, month: int) -> slice:
    """The steps of a month of the year. Where the data has it twice, the longer, or the first."""
    of_year = month_of_year(site.clock)
    usable = [(a, b) for a, b in runs(month_number(site.clock)) if b - a >= site.steps_per_day]
    matching = [(a, b) for a, b in usable if np.array_equal(of_year[a], month)]
    if not matching:
        months = ", ".join(map(str, sorted({of_year[a] for a, _ in usable}))) or "none"
        raise InputError(
            f"month is {month!r}: it must be a month, from 1 to 12, of which {site.name} has at "
            f"least a day. Those are: {months}."
        )
    return slice(*max(matching, key=lambda run: run[1] - run[0]))


def fit_month(site: Site, month: int, levels: Levels) -> Mdp:
    """Hourly chains from the month's load and PV, with each hour's mean prices."""
    steps = month_steps(site, month)
    hours = Intervals.over(site.clock[steps], 60)
    load_kw = hours.means(site.load_kwh[steps]) / site.step_hours
    pv_kw = hours.means(site.pv_kwh[steps]) / site.step_hours
    return Mdp(
        plant=plant_record(site.battery, 1.0, site.import_limit_kw, site.export_limit_kw),
        capacity_kwh=site.capacity_kwh.item(steps.start),
        charge_levels=levels.charge,
        load=fit_chain(hours, load_kw, levels.load, from_zero=False),
        pv=fit_chain(hours, pv_kw, levels.pv, from_zero=True),
        buy_per_kwh=hours.slot_means(hours.means(site.tariff.buy_per_kwh[steps])),
        sell_per_kwh=hours.slot_means(hours.means(site.tariff.sell_per_kwh[steps])),
    )
