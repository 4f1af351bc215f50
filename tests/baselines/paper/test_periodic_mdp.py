"""`periodic-mdp`, and what `ora` and `rs` must have in common with it."""

from dataclasses import replace

import numpy as np
import pytest

from factories import battery, make_site, random_site
from pvbess_baselines import make_baseline
from pvbess_baselines.paper.periodic_mdp import PeriodicMdp
from pvbess_bench.harness.scoring import evaluate
from pvbess_gym import InputError, load_task
from pvbess_gym.envs.rollout import run_episode
from pvbess_gym.model.clock import minute_of_day, regular_clock
from pvbess_gym.model.splits import Period

AGENTS = ("periodic-mdp", "ora", "rs")


def run(agent, site, start=0):
    agent = make_baseline(agent) if isinstance(agent, str) else agent
    return run_episode(load_task(site), "all", 0, Period(start, site.steps), agent)


def two_price_site(step_minutes=60, start="2024-03-01", jump_minutes=0, days=7, **more):
    """2 kW and no PV, at 0.1 until noon and then 0.3. The clock jumps at 02:00 on the fifth day."""
    clock = regular_clock(start, days * 1440 // step_minutes, step_minutes)
    clock[clock >= np.datetime64("2024-03-05T02:00")] += np.timedelta64(jump_minutes, "m")
    buy = np.where(minute_of_day(clock) < 720, 0.1, 0.3)
    load = np.full(len(clock), 2 * step_minutes / 60)
    site = make_site(load, buy=buy, step_minutes=step_minutes, **{"battery": battery(9, 3), **more})
    return replace(site, clock=clock)


def daily_savings(agent, site, days=("2024-03-05", "2024-03-06")):
    saved = run("idle", site)["cost"] - run(agent, site)["cost"]
    return [saved[site.clock.astype("datetime64[D]") == np.datetime64(day)].sum() for day in days]


def test_the_hotels_year_is_within_the_papers_gap_to_the_oracle():
    bill, oracle = (evaluate(name, "hotel", "all").bill for name in ("periodic-mdp", "oracle"))
    assert oracle < bill < 1.0388 * oracle


@pytest.mark.parametrize("agent", AGENTS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"step_minutes": 1},
        {"step_minutes": 20, "start": "2024-03-01T13:40"},
        {"start": "2024-03-01T05:30"},
        {"jump_minutes": 60},
        {"jump_minutes": -60},
        {"jump_minutes": 60, "step_minutes": 15},
        {"jump_minutes": -60, "step_minutes": 15},
        {"battery": battery(9, 1e9)},
        {"export_limit_kw": 0.0, "import_limit_kw": 3.0},
        {"tariff": {"published_at_minute": 780}},
    ],
    ids=str,
)
def test_a_full_cycle_a_day_is_found_on_any_clock(agent, options):
    assert daily_savings(agent, two_price_site(**options)) == pytest.approx([9 * 0.2] * 2)


@pytest.mark.parametrize("agent", AGENTS)
def test_wear_above_the_spread_stops_the_cycling(agent):
    site = two_price_site(battery=battery(9, 3, wear_per_kwh=0.21))
    assert not run(agent, site)["battery_kwh"].any()


@pytest.mark.parametrize("agent", AGENTS)
@pytest.mark.parametrize(
    "cell", [battery(0, 5), battery(9, 0), battery(9, 3, min_kwh=9), battery(1e6, 1e-3)], ids=str
)
def test_a_battery_that_can_do_nothing_costs_nothing(agent, cell):
    assert daily_savings(agent, two_price_site(battery=cell)) == pytest.approx([0, 0], abs=0.01)


@pytest.mark.parametrize("agent", AGENTS)
def test_it_is_self_consumption_for_exactly_three_days(agent):
    site = two_price_site(start="2024-03-01T11:00")
    site = replace(site, unaged_pv_kwh=3.0 * (minute_of_day(site.clock) == 600))
    ours, plain = (run(name, site)["battery_kwh"] for name in (agent, "self-consumption"))
    assert np.array_equal(ours[:72], plain[:72])
    assert ours[72] > 0 > plain[72]


@pytest.mark.parametrize("agent", AGENTS)
def test_a_briefing_is_as_good_as_having_lived_through_it(agent):
    site = two_price_site()
    assert run(agent, site, 96)["cost"] == pytest.approx(run(agent, site)["cost"][96:])


@pytest.mark.parametrize("seed", range(10))
def test_it_runs_on_random_sites_and_never_beats_the_oracle(seed):
    site = random_site(seed, days=8)
    site = replace(site, tariff=replace(site.tariff, tiers=(), demand=(), minimum=None))
    task = load_task(site)
    least = evaluate("oracle", task, "test").costs.sum()
    assert all(evaluate(agent, task, "test").costs.sum() >= least - 1e-6 for agent in AGENTS)


def test_charge_levels_are_added_where_one_step_would_pass_the_power_limit():
    assert daily_savings("periodic-mdp", two_price_site(battery=battery(10, 0.5)))[1] == (
        pytest.approx(12 * 0.5 * 0.2)
    )


@pytest.mark.parametrize(("step_minutes", "hours"), [(15, 1), (60, 2), (30, 3)])
def test_power_is_held_over_each_interval(step_minutes, hours):
    site = random_site(1, days=8, step_minutes=step_minutes)
    site = replace(site, battery=battery(9, 3), import_limit_kw=np.inf, export_limit_kw=np.inf)
    site = replace(site, tariff=replace(site.tariff, sell_per_kwh=0.0))
    taken = run(PeriodicMdp(interval_hours=hours), site, 4 * site.steps_per_day)["battery_kwh"]
    assert taken.any()
    assert np.ptp(taken.reshape(-1, hours * 60 // step_minutes), axis=1).max() < 1e-9


def test_a_first_step_that_is_always_unlike_its_hour_does_not_mislead_it():
    """Each hour's load is 2 kW or nothing, by the day, but its first half always has a tenth."""
    site = two_price_site(step_minutes=30, days=12)
    busy = np.repeat(np.arange(12) % 2 == 0, 48)
    uneven, even = (
        run("periodic-mdp", replace(site, load_kwh=busy * np.tile(halves, 288)), 4 * 48)
        for halves in ([0.2, 1.8], [1.0, 1.0])
    )
    assert even["battery_kwh"].any()
    assert uneven["battery_kwh"] == pytest.approx(even["battery_kwh"])


def test_only_the_last_28_days_count():
    site = load_task("homes").sites[0]
    start, changed = site.steps - 24, []
    for days_back in (29, 28):
        load = site.load_kwh.copy()
        load[start - 24 * days_back :][:24] = 50
        changed.append(run("periodic-mdp", replace(site, load_kwh=load), start)["battery_kwh"])
    plain = run("periodic-mdp", site, start)["battery_kwh"]
    assert np.array_equal(changed[0], plain)
    assert not np.array_equal(changed[1], plain)


@pytest.mark.parametrize("options", [{"interval_hours": 5}, {"levels": (1, 1)}, {"discount": 1}])
def test_bad_settings_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        PeriodicMdp(**options)
