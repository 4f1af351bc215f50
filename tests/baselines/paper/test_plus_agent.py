"""`periodic-mdp-plus` against closed forms and the oracle."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from factories import battery, make_site, random_site
from pvbess_baselines import make_baseline
from pvbess_baselines.oracle.plan import best_plan
from pvbess_gym import DemandCharge, load_task
from pvbess_gym.envs.rollout import run_episode, run_episodes
from pvbess_gym.model.splits import Period

PLUS = "periodic-mdp-plus"
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def times(days, step_minutes=60):
    """Each step's day, from a Monday, and its hour."""
    return np.divmod(np.arange(days * 1440 // step_minutes) * step_minutes / 60, 24)


def run(site, first_day, agent=PLUS, delay=False):
    episode = 0, Period(first_day * site.steps_per_day, site.steps)
    return next(run_episodes(load_task(site), "all", [episode], make_baseline(agent), delay=delay))


def score(site, first_day, agent=PLUS, delay=False):
    idle, own = (run(site, first_day, each, delay)["cost"].sum() for each in ("idle", agent))
    period = Period(first_day * site.steps_per_day, site.steps)
    return (idle - own) / (idle - best_plan(load_task(site), "all", 0, period).least_cost)


def shop(days, step_minutes=60, noise=0.0, price_per_kw=0.0, **more):
    """4 kW for three dear hours, over a base of 1 kW. The 6 kWh can hold that at 2 kW."""
    _, hour = times(days, step_minutes)
    busy, rng = (hour >= 18) & (hour < 21), np.random.default_rng(0)
    load_kwh = (1 + 3 * busy) * rng.lognormal(0, noise, len(hour)) * step_minutes / 60
    charge = DemandCharge(name="peak", active=hour >= 0, price_per_kw=price_per_kw)
    usual = {"buy": 0.1 + 0.2 * busy, "battery": battery(6, 5)}
    usual["tariff"] = {"demand": (charge,) if price_per_kw else ()}
    return make_site(load_kwh, step_minutes=step_minutes, **usual | more)


@pytest.mark.parametrize("step_minutes", [60, 30, 15, 12, 5])
def test_each_day_moves_one_full_charge_into_the_dear_hours(step_minutes):
    daily = (21 + 6) * 0.1 + (12 - 6) * 0.3
    assert run(shop(8, step_minutes), 5)["cost"].sum() == pytest.approx(3 * daily, rel=1e-3)


@pytest.mark.parametrize("step_minutes", [60, 15, 5])
def test_a_daily_peak_is_cut_by_nearly_the_capacity_over_its_length(step_minutes):
    site = shop(12, step_minutes, price_per_kw=10, buy=0.2)
    assert 2 - 1e-6 <= run(site, 8)["grid_kwh"].max() / site.step_hours < 2.3


def test_it_leaves_room_for_the_weekends_surplus_and_fills_up_before_a_weekday():
    day, hour = times(35)
    works, night = day % 7 < 5, hour < 6
    load_kwh = 3.0 * (works & (hour > 9) & (hour < 14)) + 2.0 * (hour > 20)
    pv_kwh, cell = 2.0 * ((hour > 9) & (hour < 14)), battery(6, 5, 0.95)
    site = make_site(load_kwh, pv_kwh, np.where(night, 0.1, 0.3), battery=cell)
    at_dawn_kwh = run(site, 28)["stored_kwh"][5::24]
    assert at_dawn_kwh == pytest.approx([6, 6, 6, 6, 6, 0, 0], abs=0.3)


def test_it_charges_tonight_for_a_price_that_is_published_for_tomorrow_morning():
    day, hour = times(10)
    buy = np.where(day == 8, np.where(hour == 0, 2.0, 0.3), 0.2)
    tariff, cell = {"published_at_minute": 780}, battery(4, 5, 0.9)
    site = make_site(np.full(len(hour), 5.0), buy=buy, tariff=tariff, battery=cell)
    stored_kwh = run(site, 6)["stored_kwh"]
    assert stored_kwh[: 24 + 13].max() == 0
    assert stored_kwh[47:49] == pytest.approx([4, 0])


def test_with_no_history_the_first_three_days_are_self_consumption():
    site = shop(5, noise=0.3, pv=np.tile(3.0 * (np.arange(24) == 12), 5))
    own, rule = (run(site, 0, agent)["battery_kwh"] for agent in (PLUS, "self-consumption"))
    assert (own == rule)[:72].all()
    assert (own != rule)[72:].any()


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"step_minutes": 15},
        {"import_limit_kw": 1.5, "export_limit_kw": 0.0},
        {"start": "2024-01-14T15:00"},
        {"battery": battery(1e4, 5e3)},
    ],
    ids=["hours", "quarter-hours", "limits", "two bills", "huge battery"],
)
def test_under_a_demand_charge_and_noise_it_beats_the_papers_agent(more):
    site = shop(24, noise=0.15, price_per_kw=10, **more)
    assert score(site, 10) > max(0.75, score(site, 10, "periodic-mdp"))


def test_readings_that_are_a_step_old_cost_it_little_on_energy_prices():
    assert score(shop(16, 15, noise=0.15), 10, delay=True) > 0.9


@pytest.mark.parametrize("cell", [battery(0, 5), battery(6, 0), battery(1e4, 5e3), battery(500, 1)])
def test_an_odd_battery_does_no_harm(cell):
    site = shop(8, noise=0.3, price_per_kw=2, battery=cell)
    assert run(site, 4)["cost"].sum() <= run(site, 4, "idle")["cost"].sum() + 1e-9


@pytest.mark.parametrize("minutes", [60, -60])
def test_it_plans_across_a_clock_change(minutes):
    site = shop(12, 30, price_per_kw=10, buy=0.2)
    shift = (np.arange(site.steps) >= 10 * 48 + 4) * (minutes // 30)
    clock = site.clock + shift * np.timedelta64(30, "m")
    load_kwh = site.load_kwh.take(np.arange(site.steps) + shift, mode="wrap")
    assert score(replace(site, clock=clock, load_kwh=load_kwh), 8) > score(site, 8) - 0.05


@pytest.mark.parametrize("seed", range(6))
def test_under_any_tariff_it_saves_money(seed):
    site = random_site(seed, days=16)
    task, period = load_task(site), Period(6 * site.steps_per_day, site.steps)
    idle, own = (run_episode(task, "all", 0, period, make_baseline(a)) for a in ("idle", PLUS))
    assert own["cost"].sum() < idle["cost"].sum()


def test_the_ablation_ends_at_this_agent_and_starts_from_hourly_rounded_moves():
    script = runpy.run_path(str(Path(__file__).parents[3] / "scripts/periodic_mdp_ablation.py"))
    _, first, *_, whole, _ = (agent for _, agent in script["rows"]())
    site = shop(8, 30, noise=0.15, price_per_kw=10, battery=battery(9, 5))
    where = load_task(site), "all", 0, Period(4 * 48, site.steps)
    assert (run_episode(*where, whole) == run(site, 4)).all()
    kw = 2 * run_episode(*where, first)["battery_kwh"].reshape(-1, 2)
    assert kw.any()
    assert np.isclose(kw, kw[:, :1].round()).mean() > 0.9  # a full or empty battery cuts the rest
