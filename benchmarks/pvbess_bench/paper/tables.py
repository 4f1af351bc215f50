"""Which trials each of the paper's tables and figures needs, and its numbers from their results."""

import math
from collections.abc import Mapping

import pandas as pd

from pvbess_bench.harness.scoring import bill_without_equipment
from pvbess_bench.paper import published
from pvbess_bench.paper.trials import FITS, PLANNERS, Results, Trial
from pvbess_gym.markov.mdp import Levels

SUMMER_MONTHS = range(5, 11)
DAY = ("2017-07-01",)
WEEKS = ("2017-01-01", "2017-06-01")

TABLE3 = (
    Trial("oracle"),
    *(Trial(agent, fit) for agent in PLANNERS for fit in FITS),
    *map(Trial, ("rs", "self-consumption", "idle")),
)
TABLE4 = tuple(
    Trial(levels=Levels(charge), interval_hours=hours)
    for charge, hours in published.SECONDS_PER_DAY
)
# The paper stops at 20 charge levels. 40 is there to test its claim that more would gain nothing.
FIG4 = tuple(
    Trial(fit=fit, levels=Levels(charge, each, each))
    for fit in FITS
    for charge in (5, 10, 20, 40)
    for each in (2, 4, 6, 8, 10)
)
FIG5 = tuple(Trial(fit=fit, interval_hours=hours) for fit in FITS for hours in (1, 2, 3))


def break_even_months(system_cost: float, yearly_saving: float) -> int | None:
    """The system's cost over the first year's saving, in months, rounded up. None is never."""
    return math.ceil(12 * system_cost / yearly_saving) if yearly_saving > 0 else None


def _percent_over(bill: float, other: float) -> float:
    return round(100 * (bill / other - 1), 2)


def _percent_under(bill: float, other: float) -> float:
    return round(100 * (1 - bill / other), 2)


def table3(results: Results) -> pd.DataFrame:
    """Each agent's yearly bill. `pv-only` is the idle battery's bill, without paying for one."""
    task, oracle_bill = results[Trial("oracle")].source, results[Trial("oracle")].bill
    site, bare = task.sites[0], bill_without_equipment(task, "all").total
    systems = [(t.agent, t, site.pv_price + site.battery_price) for t in TABLE3]
    rows = []
    for name, trial, system_cost in [*systems, ("pv-only", Trial("idle"), site.pv_price)]:
        result, theirs = results[trial], published.BILLS.get(name, math.nan)
        row = {
            "agent": name,
            "fitted_on": trial.fit if name in PLANNERS else "",
            "bill": round(result.bill, 2),
            "bill_without_pv_or_battery": round(bare, 2),
            "saving": round(bare - result.bill, 2),
            "saving_percent": _percent_under(result.bill, bare),
            "over_oracle_percent": _percent_over(result.bill, oracle_bill),
            "score": round(result.score or 0.0, 3),
            "system_cost": system_cost,
            "break_even_months": break_even_months(system_cost, bare - result.bill),
            "paper_bill": theirs,
            "paper_saving_percent": _percent_under(theirs, published.BILL_WITHOUT_EQUIPMENT),
            "paper_break_even_months": published.BREAK_EVEN_MONTHS.get(name),
        }
        rows.append(row)
    whole = ("system_cost", "break_even_months", "paper_bill", "paper_break_even_months")
    return pd.DataFrame(rows).astype(dict.fromkeys(whole, "Int64"))


def table4(results: Results, dense_seconds: Mapping[Trial, float]) -> pd.DataFrame:
    """Seconds a day, for refitting, solving, acting and simulating."""
    site = results[TABLE4[0]].source.sites[0]
    return pd.DataFrame(
        {
            "charge_levels": trial.levels.charge,
            "interval_hours": trial.interval_hours,
            "seconds_per_day": round(results[trial].seconds * site.steps_per_day / site.steps, 5),
            "dense_seconds_per_day": round(dense_seconds[trial], 3),
            "paper_seconds_per_day": published.SECONDS_PER_DAY[
                trial.levels.charge, trial.interval_hours
            ],
        }
        for trial in TABLE4
    )


def snapshots(results: Results, starts: tuple[str, ...], days: int) -> pd.DataFrame:
    """Figs. 2 and 3: the hours of `periodic-mdp` over some days from each start."""
    columns = ["time", "load_kwh", "pv_kwh", "grid_kwh", "stored_kwh"]
    parts = []
    for fit in FITS:
        result = results[Trial(fit=fit)]
        site = result.source.sites[0]
        trace = result.trace[columns].assign(
            stored_before_kwh=result.trace["stored_kwh"].shift(fill_value=site.battery.start_kwh),
            buy_per_kwh=site.tariff.buy_per_kwh,
            fitted_on=fit,
        )
        for start in map(pd.Timestamp, starts):
            within = trace["time"].between(start, start + pd.Timedelta(days=days), "left")
            parts.append(trace[within].assign(start=str(start.date())))
    table = pd.concat(parts, ignore_index=True)
    table["bought_kwh"] = table.pop("grid_kwh").clip(lower=0)
    energies = ["load_kwh", "pv_kwh", "bought_kwh", "stored_before_kwh", "stored_kwh"]
    table[energies] = table[energies].round(2)
    return table[["fitted_on", "start", "time", *energies, "buy_per_kwh"]]


def fig4(results: Results) -> pd.DataFrame:
    """The bill's distance from the oracle's, by the numbers of levels."""
    oracle_bill = results[Trial("oracle")].bill
    return pd.DataFrame(
        {
            "fitted_on": trial.fit,
            "charge_levels": trial.levels.charge,
            "load_and_pv_levels": trial.levels.load,
            "bill": round(results[trial].bill, 2),
            "over_oracle_percent": _percent_over(results[trial].bill, oracle_bill),
        }
        for trial in FIG4
    )


def fig5(results: Results) -> pd.DataFrame:
    """The summer and winter bills, by the time between decisions, and the two ends of the scale."""
    rows = []
    for trial in (*FIG5, Trial("idle"), Trial("oracle")):
        result, hourly = results[trial], results[trial._replace(interval_hours=1)]
        summer = result.trace["cost"][result.trace["time"].dt.month.isin(SUMMER_MONTHS)].sum()
        theirs = published.HOURLY_BETTER_BY_PERCENT[trial.interval_hours]
        row = {
            "agent": trial.agent,
            "fitted_on": trial.fit if trial.agent in PLANNERS else "",
            "interval_hours": trial.interval_hours,
            "summer_bill": round(summer, 2),
            "winter_bill": round(result.bill - summer, 2),
            "bill": round(result.bill, 2),
            "hourly_better_by_percent": _percent_under(hourly.bill, result.bill),
            "paper_hourly_better_by_percent": theirs,
        }
        rows.append(row)
    return pd.DataFrame(rows)
