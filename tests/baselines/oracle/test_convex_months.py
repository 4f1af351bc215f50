"""The oracle's quick way with demand charges, against a linear program written apart from it."""

from dataclasses import replace
from itertools import pairwise
from unittest import mock

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from factories import battery, make_site, random_site
from pvbess_baselines.oracle.plan import best_plan
from pvbess_gym import DemandCharge, Tariff, load_task
from pvbess_gym.model.clock import minute_of_day, regular_clock
from pvbess_gym.model.splits import Period


def bill_of_each_step(clock, billing_day):
    """Each step's bill, counted from 0, and the days on that bill."""
    month = (clock - np.timedelta64(billing_day - 1, "D")).astype("datetime64[M]")
    days = (month + 1).astype("datetime64[D]") - month.astype("datetime64[D]")
    return (month - month[0]).astype(int), days.astype(int)


def least_cost_by_scipy(site):
    """For rising demand tiers, no negative price and no minimum. Energy may be thrown away."""
    steps, hours, cell, tariff = site.steps, site.step_hours, site.battery, site.tariff
    bill, days = bill_of_each_step(site.clock, tariff.billing_day)
    one, none = sparse.identity(steps), sparse.csr_matrix((steps, steps))
    before, net = sparse.eye(steps, k=-1), site.net_kwh
    into, out_of = cell.charge_efficiency, cell.discharge_efficiency
    # The columns are charge, discharge, stored, imports, exports, and each bill's demand tiers.
    rows = [
        [-one, one, one - before, none, none],
        [one / into, -one * out_of, none, -one, one],
        [-one, one, one, none, none],  # what is held before the step fits the step's capacity
    ]
    limits = [np.eye(1, steps)[0] * min(cell.start_kwh, site.capacity_kwh[0]), -net]
    limits.append(site.capacity_kwh)
    cost = [np.zeros(steps), np.full(steps, cell.wear_per_kwh), np.zeros(steps)]
    cost += [tariff.buy_per_kwh, -tariff.sell_per_kwh]
    ranges = [(0, cell.charge_kw * hours)] * steps + [(0, cell.discharge_kw * hours)] * steps
    ranges += [(cell.min_kwh, most) for most in site.capacity_kwh]
    ranges += [(0, max(site.import_limit_kw * hours, kwh)) for kwh in net]
    ranges += [(0, site.export_limit_kw * hours)] * steps
    on_bill, peaks = sparse.csr_matrix(np.eye(bill[-1] + 1)[bill]), []
    for charge in tariff.demand:
        share = np.ones(steps) if charge.days_billed is None else days / 30
        tiers = [(0.0, charge.price_per_kw), *charge.tiers, (np.inf, 0.0)]
        rows.append([none, none, none, sparse.diags(charge.active / hours), none])
        limits.append(np.zeros(steps))
        peaks.append(-sparse.hstack([on_bill] * (len(tiers) - 1)))
        for (above, price), (below, _) in pairwise(tiers):
            cost.append(price * share[np.unique(bill, return_index=True)[1]])
            ranges += [(0, below - above)] * on_bill.shape[1]
    right = sparse.block_diag([sparse.csr_matrix((3 * steps, 0)), *peaks])
    matrix = sparse.hstack([sparse.bmat(rows), right])
    found = linprog(np.concatenate(cost), matrix, np.concatenate(limits), bounds=ranges)
    assert found.success
    return found.fun


def commercial_site(seed, days):
    """A random site with a convex cost, whose bills open on a random day."""
    site, rng = random_site(seed, days, step_minutes=60), np.random.default_rng(seed)
    hour, billing_day = minute_of_day(site.clock) // 60, int(rng.integers(1, 29))
    billed = bill_of_each_step(site.clock, billing_day)[1]
    windows = [hour >= 0, hour >= 16, (hour > 7) & (hour < 18)][rng.integers(2) :]
    demand = tuple(
        DemandCharge(
            name=f"charge {k}",
            active=active,
            price_per_kw=(price := rng.uniform(0.1, 10)),
            tiers=((rng.uniform(0.3, 2), price + 3),) * int(rng.random() < 0.4),
            days_billed=billed if rng.random() < 0.6 else None,
        )
        for k, active in enumerate(windows)
    )
    buy = np.abs(site.tariff.buy_per_kwh).round(rng.choice([1, 6]))
    sell = buy * rng.choice([0.0, 0.4, 1.0])
    tariff = Tariff(buy_per_kwh=buy, sell_per_kwh=sell, demand=demand, billing_day=billing_day)
    return replace(site, tariff=tariff)


def plan_for(site, progress=None):
    return best_plan(load_task(site), "all", 0, Period(0, site.steps), progress)


def plan_without_a_program(site, progress=None):
    with mock.patch("pvbess_baselines.oracle.plan.ProgramStage", side_effect=AssertionError):
        return plan_for(site, progress)


@pytest.mark.parametrize(
    ("seed", "days"), [*((seed, 20) for seed in range(14)), (14, 70), (15, 70)]
)
def test_the_oracle_finds_the_optimum_of_an_independent_program(seed, days):
    site = commercial_site(seed, days)
    plan = plan_without_a_program(site)
    assert plan.bound == plan.objective
    assert plan.outcomes["cost"].sum() == pytest.approx(least_cost_by_scipy(site), rel=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_so_does_the_general_program_under_billing_days_and_prices_by_the_day(seed):
    site = commercial_site(seed, 34)
    with mock.patch("pvbess_baselines.oracle.plan.convex_stage", return_value=None):
        plan = plan_for(site)
    assert plan.outcomes["cost"].sum() == pytest.approx(least_cost_by_scipy(site), rel=1e-8)


def test_a_minimum_needs_a_program_only_where_it_could_bind():
    site = commercial_site(0, 4)
    least = least_cost_by_scipy(site)
    low, high = (
        replace(site, tariff=replace(site.tariff, minimum=np.full(site.steps, each)))
        for each in (-5.0, 5.0)
    )
    assert plan_without_a_program(low).objective == pytest.approx(least)
    assert plan_for(high).objective == pytest.approx(5.0 * site.steps)


def noisy_site(days):
    hour = minute_of_day(regular_clock("2021-01-01", 96 * days, 15)) // 60
    return make_site(
        np.random.default_rng(0).gamma(2, 0.1, len(hour)),
        buy=np.where((hour >= 16) & (hour < 21), 0.5, 0.2),
        start="2021-01-01",
        step_minutes=15,
        battery=battery(10, 5, 0.95),
        tariff={"demand": (DemandCharge(name="d", active=hour >= 0, price_per_kw=5),)},
    )


def test_noisy_quarter_hours_are_solved_exactly():
    site = noisy_site(7)
    assert plan_without_a_program(site).objective == pytest.approx(least_cost_by_scipy(site))


def test_years_take_few_passes_and_report_each_month():
    reports = []
    plan = plan_without_a_program(noisy_site(3 * 365), lambda *report: reports.append(report))
    assert plan.bound == plan.objective
    assert {done for number, done, _ in reports if number == 1} == set(range(37))
    passes, *last = reports[-1]
    assert passes <= 5
    assert last == [36, 36]
