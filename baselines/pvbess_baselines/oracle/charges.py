"""The bill as a linear cost: the one restatement of `pvbess_gym.kernels.bill`."""

import numpy as np

from pvbess_baselines.oracle.flows import Flows
from pvbess_baselines.planning.linear import Program, Term
from pvbess_gym.common.arrays import Floats, Ints
from pvbess_gym.model.site import Site
from pvbess_gym.model.splits import Period


def add_bill(program: Program, site: Site, period: Period, flows: Flows) -> None:
    """Add each month's bill over `period`, and the wear, to the program's cost."""
    tariff = site.tariff
    program.add_cost((site.battery.wear_per_kwh, flows.discharge))
    for month in site.bills(period):
        steps = slice(*month)
        local = slice(month.start - period.start, month.stop - period.start)
        terms: list[Term] = [
            (tariff.buy_per_kwh[steps], flows.imported[local]),
            (-tariff.sell_per_kwh[steps], flows.exported[local]),
            *_demand_terms(program, site, steps, flows, local),
            *_tier_terms(program, site, steps, flows, local),
        ]
        fixed = 0.0 if tariff.fixed is None else float(tariff.fixed[steps].sum())
        if tariff.minimum is None:
            program.add_cost(*terms)
            program.constant += fixed
        else:
            billed = program.variables(1, tariff.minimum[steps].sum())
            program.total((-1, billed), *terms, upper=-fixed)
            program.add_cost((1, billed))


def hinge(
    program: Program, amount: Ints, limit: float, price: Floats, least: Floats, most: Floats
) -> Term:
    """price · max(0, amount − limit), for rising amounts between `least` and `most`.

    A positive price pushes the excess down to its true value. A negative one would push it up
    without end, so a binary variable says on which side of the limit the amount is.
    """
    reach = np.maximum(most - limit, 0)
    excess = program.variables(len(amount), 0, reach)
    program.rows((1, excess), (-1, amount), lower=-limit)
    past = np.flatnonzero((price < 0) & (least >= limit))
    program.rows((1, excess[past]), (-1, amount[past]), upper=-limit)
    open_ = np.flatnonzero((price < 0) & (least < limit) & (reach > 0))
    passed, floor = program.binaries(len(open_)), least[open_]
    program.rows((1, passed[1:]), (-1, passed[:-1]), lower=0)
    program.rows((1, excess[open_]), (-reach[open_], passed), upper=0)
    program.rows((1, excess[open_]), (-1, amount[open_]), (limit - floor, passed), upper=-floor)
    return price, excess


def _demand_terms(
    program: Program, site: Site, steps: slice, flows: Flows, local: slice
) -> list[Term]:
    terms = []
    for charge in site.tariff.demand:
        if not (active := charge.active[steps]).any():
            continue
        least = flows.least_import_kwh[local][active].max(keepdims=True) / site.step_hours
        most = flows.most_import_kwh[local][active].max(keepdims=True) / site.step_hours
        peak_kw = program.variables(1, least, most)
        program.rows((site.step_hours, peak_kw), (-1, flows.imported[local][active]), lower=0)
        for above_kw, extra in charge.hinges_at(steps.start):
            terms.append(hinge(program, peak_kw, above_kw, np.array([extra]), least, most))
    return terms


def _tier_terms(
    program: Program, site: Site, steps: slice, flows: Flows, local: slice
) -> list[Term]:
    """Σ extra_t · (H_t − H_t−1) = Σ (extra_t − extra_t+1) · H_t, with H the imports past a limit.

    So the month's imports so far matter only at the steps after which a tier's price changes.
    """
    if not site.tariff.tiers:
        return []
    usable_kwh = site.capacity_kwh[steps.start] - site.battery.min_kwh
    least = np.maximum(
        np.cumsum(flows.least_import_kwh[local]), np.cumsum(site.net_kwh[steps]) - usable_kwh
    )
    most = np.cumsum(flows.most_import_kwh[local])
    terms = []
    for tier in site.tariff.tiers:
        limits = tier.above_kwh[steps]
        for limit in np.unique(limits):
            change = -np.diff(np.where(limits == limit, tier.extra_per_kwh[steps], 0), append=0)
            at = np.flatnonzero(np.abs(change) > 1e-12)
            so_far = _running_totals(program, flows.imported[local], at)
            terms.append(hinge(program, so_far, limit, change[at], least[at], most[at]))
    return terms


def _running_totals(program: Program, amounts: Ints, at: Ints) -> Ints:
    """Variables for the sum of `amounts` up to each of the rising indices `at`."""
    totals = program.variables(len(at))
    rows = program.rows((1, totals), lower=0, upper=0)
    program.extend(rows[1:], (-1, totals[:-1]))
    counted = np.arange(at.max(initial=-1) + 1)
    program.extend(rows[np.searchsorted(at, counted)], (-1, amounts[counted]))
    return totals
