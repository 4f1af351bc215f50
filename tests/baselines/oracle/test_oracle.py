import itertools
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from factories import battery, make_site, random_site
from pvbess_baselines.oracle.plan import best_plan, plan_in_stages
from pvbess_bench import evaluate
from pvbess_gym import load_task
from pvbess_gym.envs.engine import Engine
from pvbess_gym.kernels.records import OUTCOME
from pvbess_gym.model.splits import Period
from pvbess_gym.model.tariff import DemandCharge, EnergyTier, Tariff

# From an independent implementation: the idle and oracle costs, and self-consumption's score.
REFERENCE = {
    "hotel": (101_878.71, 88_757.01, 0.975),
    "hotel-demand": (208_589.04, 154_348.00, 0.365),
    "homes": (4_097.08, 2_611.42, 0.828),
    "homes-dynamic": (2_713.51, 2_132.65, 0.743),
}


@pytest.mark.parametrize("task", REFERENCE)
def test_the_test_span_agrees_with_an_independent_implementation(task):
    idle, oracle, rule = (evaluate(name, task) for name in ("idle", "oracle", "self-consumption"))
    assert (idle.bill, oracle.bill + oracle.wear) == pytest.approx(REFERENCE[task][:2], abs=0.006)
    assert rule.score == pytest.approx(REFERENCE[task][2], abs=0.0005)
    assert (idle.score, oracle.score) == (0, 1)


def test_the_hotels_year_agrees_with_an_independent_implementation():
    bills = [evaluate(name, "hotel", "all").bill for name in ("idle", "oracle", "self-consumption")]
    assert bills == pytest.approx([306_296, 268_469, 270_092], abs=0.5)


def plan_for(site):
    return best_plan(load_task(site), "all", 0, Period(0, site.steps))


def by_one_program(site):
    return plan_in_stages(load_task(site), "all", 0, [Period(0, site.steps)], [None])


def costs_of(site, plans_kw):
    """The cost of each row of (plans, steps) in the environment."""
    engine = Engine(load_task(site), len(plans_kw), "power", "cost", "all")
    engine.seeded = True  # this span draws nothing at random, and seeding so many is slow
    seen = engine.reset([None] * len(plans_kw))
    outcomes, total = np.zeros(len(plans_kw), OUTCOME), 0.0
    for powers in plans_kw.T:
        engine.step(powers.copy(), outcomes, np.zeros(len(plans_kw), bool), seen)
        total = total + outcomes["cost"]
    return total


@pytest.mark.parametrize("task", REFERENCE)
def test_the_plan_replayed_on_a_task_gives_the_programs_objective(task):
    task = load_task(task)
    plan = best_plan(task, "test", 0, task.sites[0].periods("test")[-1])
    assert plan.outcomes["cost"].sum() == pytest.approx(plan.objective, rel=1e-9)


@settings(max_examples=60)
@given(st.integers(0, 10_000))
def test_the_plan_gives_its_objective_and_no_change_to_it_costs_less(seed):
    site, rng = random_site(seed, days=2), np.random.default_rng(seed)
    plan = plan_for(site)
    assert plan.outcomes["cost"].sum() == pytest.approx(plan.objective, abs=1e-5)
    shape = 500, site.steps
    nudges = rng.normal(0, 1, shape) * (rng.random(shape) < 0.04) * rng.choice([0.05, 3], (500, 1))
    nearby = plan.outcomes["battery_kwh"] / site.step_hours + nudges
    assert costs_of(site, nearby).min() >= plan.objective - 1e-5


@settings(max_examples=50)
@given(st.integers(0, 10_000))
def test_no_plan_in_an_exhaustive_search_beats_the_oracle_on_hostile_tariffs(seed):
    rng, steps = np.random.default_rng(seed), 5
    prices = rng.uniform(-0.2, 0.5, (2, steps))
    tariff = {
        "demand": (
            DemandCharge(
                name="d",
                active=rng.random(steps) < 0.7,
                price_per_kw=rng.uniform(0, 0.4),
                tiers=((1.0, rng.uniform(0, 0.4)),),
            ),
        ),
        "tiers": (
            EnergyTier(
                above_kwh=rng.choice([1.0, 3.0], steps),
                extra_per_kwh=rng.uniform(-0.3, 0.3, steps),
            ),
        ),
        "minimum": rng.uniform(-0.3, 0.2),
    }
    site = make_site(
        *rng.integers(0, 3, (2, steps)).astype(float),
        *prices,
        start="2024-01-31T21",
        tariff={name: part for name, part in tariff.items() if rng.random() < 0.6},
        battery=battery(2, 2, rng.choice([0.8, 1]), cycle_aging=rng.choice([0, 0.5])),
        export_limit_kw=rng.choice([1, np.inf]),
        import_limit_kw=rng.choice([2, np.inf]),
    )
    plan = plan_for(site)
    everything = np.array(list(itertools.product([-9.0, -1, -0.5, 0, 0.5, 1, 9], repeat=steps)))
    assert plan.outcomes["cost"].sum() == pytest.approx(plan.objective, abs=1e-5)
    assert costs_of(site, everything).min() >= plan.objective - 1e-5


@settings(max_examples=60)
@given(st.integers(0, 10_000))
def test_the_recursion_and_the_integer_program_find_the_same_optimum(seed):
    site = random_site(seed, days=2)
    site = replace(site, tariff=replace(site.tariff, demand=(), tiers=(), minimum=None))
    exact = plan_for(site)
    assert exact.objective == pytest.approx(by_one_program(site).objective, abs=1e-6)
    assert exact.outcomes["cost"].sum() == pytest.approx(exact.objective, abs=1e-8)


@pytest.mark.parametrize("task", ["hotel", "homes-dynamic"])
def test_the_recursion_and_the_program_agree_over_a_year(task):
    site = load_task(task).sites[0]
    assert plan_for(site).objective == pytest.approx(by_one_program(site).objective, rel=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_solving_month_by_month_finds_the_optimum_of_one_program(seed):
    site = random_site(seed, days=100, step_minutes=60)
    peak = DemandCharge(name="d", active=np.ones(site.steps, bool), price_per_kw=3)
    tariff = Tariff(buy_per_kwh=np.abs(site.tariff.buy_per_kwh), sell_per_kwh=0.0, demand=(peak,))
    site = replace(site, tariff=tariff, battery=replace(site.battery, cycle_aging=0.1))
    plan = plan_for(site)
    assert plan.bound == plan.objective == pytest.approx(by_one_program(site).objective, abs=1e-5)


def test_month_by_month_the_bound_and_the_plan_enclose_the_optimum_with_integers():
    site = random_site(0, days=64, step_minutes=60)
    tier = EnergyTier(above_kwh=200.0, extra_per_kwh=np.full(site.steps, -0.04))
    tariff = Tariff(buy_per_kwh=0.05 + np.abs(site.tariff.buy_per_kwh), sell_per_kwh=0.0)
    site = replace(site, tariff=replace(tariff, tiers=(tier,)))
    plan, optimum = plan_for(site), by_one_program(site).objective
    assert plan.bound - 1e-5 <= optimum <= plan.objective + 1e-5 <= plan.bound + 0.01


def test_a_cheaper_demand_tier_leaves_hardly_a_gap_over_several_months():
    site = random_site(0, days=100, step_minutes=60)
    peak = DemandCharge(
        name="d", active=np.ones(site.steps, bool), price_per_kw=14, tiers=((1, 9),)
    )
    site = replace(
        site, tariff=Tariff(buy_per_kwh=np.full(site.steps, 0.2), sell_per_kwh=0.0, demand=(peak,))
    )
    plan = plan_for(site)
    with mock.patch("pvbess_baselines.oracle.program_stage._FEW_BINARIES", 0):
        optimum = by_one_program(site).objective  # by HiGHS's own search
    assert plan.bound - 1e-5 <= optimum <= plan.objective + 1e-5 <= plan.bound * 1.001


@settings(max_examples=20)
@given(st.integers(0, 10_000))
def test_the_recursion_under_cheaper_tiers_encloses_the_integer_programs_optimum(seed):
    site, rng = random_site(seed, days=2, step_minutes=60), np.random.default_rng(seed)
    tiers = tuple(
        EnergyTier(above_kwh=above, extra_per_kwh=np.full(site.steps, -rng.uniform(0, 0.04)))
        for above in np.sort(rng.uniform(2, 25, 2))
    )
    site = replace(site, tariff=replace(site.tariff, demand=(), tiers=tiers))
    optimum = by_one_program(site).objective
    with mock.patch("pvbess_baselines.oracle.plan.FEW_INTEGERS", -1):
        plan = plan_for(site)
    assert plan.bound - 1e-6 <= optimum <= plan.outcomes["cost"].sum() + 1e-6
    if site.tariff.minimum is None:
        assert plan.bound == plan.objective


def test_a_year_of_net_metering_with_a_cheaper_tier_is_solved_exactly():
    site = load_task("homes").sites[0]
    tier = EnergyTier(above_kwh=250.0, extra_per_kwh=np.full(site.steps, -0.05))
    tariff = replace(site.tariff, sell_per_kwh=site.tariff.buy_per_kwh, tiers=(tier,))
    plan = plan_for(replace(site, tariff=tariff))
    assert plan.outcomes["cost"].sum() == pytest.approx(plan.bound, abs=1e-6)


def test_exports_that_pay_more_than_imports_cost_are_solved_exactly_over_a_year():
    site = make_site(np.zeros(8760), buy=0.1, sell=0.3, battery=battery(10, 5, 0.9))
    assert plan_for(site).objective == pytest.approx(4380 * (5 / 0.9 * 0.1 - 5 * 0.9 * 0.3))


def test_a_cheaper_later_tier_must_be_reached_before_it_is_used():
    tier = EnergyTier(above_kwh=10.0, extra_per_kwh=np.full(4, -0.15))
    site = make_site(np.full(4, 2.0), sell=0.1, tariff={"tiers": (tier,)}, battery=battery(0.5))
    assert plan_for(site).objective == pytest.approx(8 * 0.2)


def test_the_score_is_none_where_the_oracle_saves_nothing():
    site = make_site(np.ones(48), battery=battery(efficiency=0.9))
    assert evaluate("self-consumption", site, "all").score is None
    assert evaluate("oracle", replace(site, battery=battery(0, 0)), "all").score is None
