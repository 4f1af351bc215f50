"""The planners against closed forms and the oracle, and on sites that are odd in every way."""

from dataclasses import replace

import numpy as np
import pytest

from factories import battery, make_site, random_site
from pvbess_baselines import make_baseline
from pvbess_baselines.mpc.agent import Mpc, MpcSettings
from pvbess_baselines.oracle.plan import best_plan
from pvbess_baselines.planning.peaks.targets import PeakSettings
from pvbess_gym import load_task
from pvbess_gym.envs.rollout import run_episode
from pvbess_gym.model.splits import Period
from pvbess_gym.model.tariff import DemandCharge, EnergyTier

PLANNERS = ("sdp", "mpc", "scenario-mpc")
AGENTS = ("peak-shaving", *PLANNERS)
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def hours_of(days, step_minutes=60):
    return np.arange(days * 1440 // step_minutes) * step_minutes / 60 % 24


def last_days(site, days):
    return Period(site.steps - days * site.steps_per_day, site.steps)


def run(agent, site, period):
    agent = make_baseline(agent) if isinstance(agent, str) else agent
    return run_episode(load_task(site), "all", 0, period, agent)


def costs(agent, site, period):
    """Those of an idle battery, the agent and the oracle."""
    idle, own = (run(each, site, period)["cost"].sum() for each in ("idle", agent))
    return idle, own, best_plan(load_task(site), "all", 0, period).least_cost


def score(agent, site, period):
    idle, own, best = costs(agent, site, period)
    return (idle - own) / (idle - best)


def any_time(steps, price_per_kw=10.0):
    return (DemandCharge(name="any", active=np.ones(steps, bool), price_per_kw=price_per_kw),)


def home(days=9, step_minutes=60, noise=0.0, sun_kw=3.0, size=1.0, **more):
    """An evening peak in load and in price, and PV at noon."""
    hour, rng = hours_of(days, step_minutes), np.random.default_rng(0)
    evening, whole = (hour >= 17) & (hour < 22), np.floor(hour)
    load = (0.6 + 1.5 * evening) * rng.lognormal(0, noise, len(hour))
    pv = sun_kw * np.maximum(np.sin((whole - 6) * np.pi / 12), 0)
    pv *= np.repeat(1 - noise * rng.random(days), len(hour) // days)
    settings = {
        "buy": np.select([evening, hour < 6], [0.4, 0.1], 0.2),
        "sell": 0.03,
        "battery": battery(10 * size, 4 * size, 0.95),
    }
    kwh = size * step_minutes / 60
    return make_site(load * kwh, pv * kwh, step_minutes=step_minutes, **settings | more)


@pytest.mark.parametrize("step_minutes", [60, 15, 1])
@pytest.mark.parametrize("agent", PLANNERS)
def test_two_prices_give_one_full_cycle_a_day(agent, step_minutes):
    hour = hours_of(6, step_minutes)
    load = np.full(len(hour), 2 * step_minutes / 60)
    buy, cell = np.where(hour < 12, 0.1, 0.3), battery(10, 5, 0.9, wear_per_kwh=0.02)
    site = make_site(load, buy=buy, step_minutes=step_minutes, battery=cell)
    daily = 24 * 0.1 + 24 * 0.3 - 10 * (0.9 * 0.3 - 0.1 / 0.9 - 0.02)
    assert run(agent, site, last_days(site, 2))["cost"].sum() == pytest.approx(2 * daily, rel=1e-4)


@pytest.mark.parametrize("agent", PLANNERS)
def test_a_spread_that_wear_eats_up_is_left_alone(agent):
    buy = np.where(hours_of(6) < 12, 0.1, 0.3)
    site = make_site(np.ones(len(buy)), buy=buy, battery=battery(wear_per_kwh=0.21))
    assert run(agent, site, last_days(site, 2))["battery_kwh"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("agent", PLANNERS)
def test_a_dearer_tier_makes_storing_worth_more_than_selling(agent):
    """A kWh sells for 0.25, and costs 0.20 in the first tier but 0.50 in the second."""
    hour = hours_of(8)
    tiers = (EnergyTier(above_kwh=1.0, extra_per_kwh=np.full(len(hour), 0.3)),)
    pv, cell = 5.0 * (hour == 12), battery(4, 5, 0.9)
    site = make_site(np.ones(len(hour)), pv, 0.2, 0.25, tariff={"tiers": tiers}, battery=cell)
    assert run(agent, site, last_days(site, 3))["grid_kwh"].min() == pytest.approx(0, abs=1e-9)


PERIODIC = {
    "plain": {},
    "quarter-hours": {"step_minutes": 15},
    "no PV": {"sun_kw": 0.0},
    "no exports": {"sun_kw": 6.0, "export_limit_kw": 0.0},
    "weak grid": {"sun_kw": 1.0, "import_limit_kw": 1.5},
    "net metering": {"sell": np.where(hours_of(9) < 6, 0.1, 0.2)},
    "paid to import": {"buy": np.where(hours_of(9) == 3, -0.1, 0.3), "sell": -0.01},
    "day-ahead prices": {"tariff": {"published_at_minute": 780}},
    "tiny battery": {"battery": battery(0.001, 0.001, 0.95)},
    "a town": {"size": 1e5},
}


@pytest.mark.parametrize("case", PERIODIC)
@pytest.mark.parametrize("agent", PLANNERS)
def test_where_every_day_is_the_same_a_planner_reaches_the_oracle(agent, case):
    site = home(**PERIODIC[case])
    assert score(agent, site, last_days(site, 3)) > 0.99


def evening_peak(days, step_minutes=60, late_on=None):
    """4 kW for three hours above a base of 1 kW. 6 kWh of battery can hold that at 2 kW."""
    hour = hours_of(days, step_minutes)
    if late_on is not None:
        hour[late_on * len(hour) // days :] -= 1
    load = (1 + 3 * ((hour >= 18) & (hour < 21))) * step_minutes / 60
    tariff = {"demand": any_time(len(hour))}
    return make_site(load, step_minutes=step_minutes, tariff=tariff, battery=battery(6, 5))


@pytest.mark.parametrize("step_minutes", [60, 15])
@pytest.mark.parametrize("agent", AGENTS)
def test_a_daily_peak_is_cut_by_the_capacity_over_its_length(agent, step_minutes):
    site = evening_peak(12, step_minutes)
    grid_kw = run(agent, site, last_days(site, 4))["grid_kwh"] / site.step_hours
    assert grid_kw.max() == pytest.approx(4 - 6 / 3, abs=0.06)


def test_the_reserve_holds_a_peak_that_comes_an_hour_late():
    """A first day of 3 kW is paid for, so there is energy to spare, and a reason to spend it."""
    site = evening_peak(20, late_on=18)
    load = site.load_kwh + 2.0 * (np.arange(site.steps) == 14 * 24)
    buy = np.where(hours_of(20) < 6, 0.1, np.where(hours_of(20) < 21, 0.2, 0.1))
    site = replace(site, load_kwh=load, tariff=replace(site.tariff, buy_per_kwh=buy))
    careless = Mpc(MpcSettings(peaks=PeakSettings(surprise_chance=0.0, shortfall_chance=0.0)))
    peak_kw = {
        agent: run(agent, site, last_days(site, 6))["grid_kwh"].max()
        for agent in (careless, *PLANNERS)
    }
    assert peak_kw.pop(careless) >= 4 - 1e-6
    assert max(peak_kw.values()) == pytest.approx(3)


@pytest.mark.parametrize("agent", AGENTS)
def test_the_first_three_days_are_self_consumption(agent):
    site = home(5, noise=0.3)
    own, rule = (run(a, site, Period(0, 120))["battery_kwh"] for a in (agent, "self-consumption"))
    assert (own == rule)[:72].all()
    assert (own != rule)[72:].any()


@pytest.mark.parametrize("agent", PLANNERS)
def test_a_planner_beats_self_consumption_on_a_noisy_home(agent):
    site = home(30, step_minutes=30, noise=0.5, sun_kw=2.0)
    period = last_days(site, 7)
    assert score(agent, site, period) > max(0.9, score("self-consumption", site, period))


@pytest.mark.parametrize(
    "more",
    [
        {"battery": battery(1e3, 500, 0.95)},
        {"battery": battery(500, 1, 0.95)},
        {"sell": 0.5},
        {"buy": -0.1, "sell": -0.2},
    ],
    ids=["huge battery", "slow battery", "exports pay more", "negative prices"],
)
def test_sdp_stays_near_the_oracle_where_levels_or_convexity_could_fail(more):
    site = home(20, noise=0.3, **more)
    assert score("sdp", site, last_days(site, 8)) > 0.95


@pytest.mark.parametrize("agent", AGENTS)
def test_a_planner_reads_a_bounded_past_so_its_work_is_linear_in_the_data(agent):
    site = home(480, noise=0.4, tariff={"demand": any_time(480 * 24)})
    other = replace(site, load_kwh=site.load_kwh * np.where(np.arange(site.steps) < 2400, 9, 1))
    first, second = (run(agent, each, last_days(site, 2))["battery_kwh"] for each in (site, other))
    assert (first == second).all()


def with_clock_change(minutes):
    site = home(7, 30, noise=0.3)
    later = np.arange(site.steps) >= 5 * 48 + 4
    return replace(site, clock=site.clock + later * np.timedelta64(minutes, "m"))


ODD = {
    "no load": lambda: home(7, size=0.0, battery=battery()),
    "no capacity": lambda: home(7, battery=battery(0, 5)),
    "no power": lambda: home(7, battery=battery(10, 0)),
    "huge battery": lambda: home(7, noise=0.3, battery=battery(1e4, 5e3, 0.95)),
    "slow battery": lambda: home(7, noise=0.3, battery=battery(500, 1, 0.95)),
    "poor battery": lambda: home(7, noise=0.3, battery=battery(10, 5, 0.5)),
    "free energy": lambda: home(7, noise=0.3, buy=0.0, sell=0.0),
    "always paid to import": lambda: home(7, noise=0.3, buy=-0.1, sell=-0.2),
    "exports pay more than imports": lambda: home(7, noise=0.3, sell=0.5),
    "no grid": lambda: home(7, noise=0.3, import_limit_kw=0.0, export_limit_kw=0.0),
    "starts in the afternoon": lambda: home(7, 20, noise=0.3, start="2024-01-27T15:40"),
    "starts between hours": lambda: home(7, noise=0.3, start="2024-01-27T23:30"),
    "clock goes forward": lambda: with_clock_change(60),
    "clock goes back": lambda: with_clock_change(-60),
    "twelve-minute steps": lambda: home(6, 12, noise=0.3),
}


@pytest.mark.parametrize("demand", [False, True])
@pytest.mark.parametrize("case", ODD)
def test_on_odd_sites_no_planner_fails_or_does_harm(case, demand):
    site = ODD[case]()
    if demand:
        site = replace(site, tariff=replace(site.tariff, demand=any_time(site.steps, 2.0)))
    period = Period(2 * site.steps_per_day, site.steps)
    idle, rule = (run(a, site, period)["cost"].sum() for a in ("idle", "self-consumption"))
    assert np.isfinite(run("peak-shaving", site, period)["cost"]).all()
    for agent in PLANNERS:
        cost = run(agent, site, period)["cost"].sum()
        assert cost <= max(idle, rule) + 1e-6, agent


@pytest.mark.parametrize("seed", range(6))
def test_under_any_tariff_a_planner_lies_between_idle_and_the_oracle(seed):
    site = random_site(seed, days=16)
    period = Period(7 * site.steps_per_day, 12 * site.steps_per_day)
    idle, _, best = costs("peak-shaving", site, period)
    for agent in PLANNERS:
        assert best - 1e-6 <= run(agent, site, period)["cost"].sum() < idle, agent


@pytest.mark.parametrize(("step_minutes", "delay"), [(5, False), (15, True)])
@pytest.mark.parametrize("agent", PLANNERS)
def test_a_bill_that_closes_mid_month_under_charges_by_the_day_and_tiers(
    agent, step_minutes, delay
):
    hour = hours_of(10, step_minutes)
    days = np.where(np.arange(len(hour)) < 0.7 * len(hour), 31, 29)
    evening = DemandCharge(
        name="evening", active=hour >= 17, price_per_kw=6, tiers=((1.5, 9),), days_billed=days
    )
    tiers = (EnergyTier(above_kwh=20.0, extra_per_kwh=np.full(len(hour), 0.05)),)
    tariff = {"demand": (evening, *any_time(len(hour), 4.0)), "tiers": tiers, "billing_day": 8}
    site = home(10, step_minutes, 0.1, 1.5, tariff=tariff, start="2024-01-01", import_limit_kw=4.0)
    period = last_days(site, 6)
    idle, rule = (run(a, site, period)["cost"].sum() for a in ("idle", "self-consumption"))
    own = run_episode(load_task(site), "all", 0, period, make_baseline(agent), delay=delay)
    assert own["cost"].sum() < min(idle, rule)
