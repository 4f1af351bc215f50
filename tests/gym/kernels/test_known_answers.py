"""Cases that can be worked by hand, each of which similar tools have got wrong."""

import gymnasium as gym
import numpy as np
import pytest

from factories import battery, make_site
from pvbess_bench import evaluate
from pvbess_gym import InputError
from pvbess_gym.model.tariff import DemandCharge, EnergyTier


def run(site, actions, stored_kwh=None, **options):
    env = gym.make("PVBESS/Site-v0", site=site, split="all", **options)
    env.reset(options={} if stored_kwh is None else {"stored_kwh": stored_kwh})
    infos = [env.step([action])[4] for action in actions]
    return {key: np.array([info[key] for info in infos]) for key in infos[0]}


def test_a_full_battery_entering_a_month_with_less_capacity_loses_the_excess():
    aging = battery(calendar_aging=0.0036, cycle_aging=0.0155, initial_kwh=10)
    site = make_site(np.ones(4), start="2024-01-31T22", battery=aging)
    env = gym.make("PVBESS/Site-v0", site=site, split="all")
    env.reset()
    steps = [env.step([0.0]) for _ in range(4)]
    charge = env.unwrapped.observation_names.index("state_of_charge")
    assert [seen[charge] for seen, *_ in steps] == [1, 1, 1, 1]
    assert [info["lost_kwh"] for *_, info in steps] == pytest.approx([0, 0, 0.191, 0])
    assert steps[-1][4]["stored_kwh"] == pytest.approx(9.809)


def test_capacity_and_pv_age_by_the_papers_equations():
    aging = battery(100, calendar_aging=0.0036, cycle_aging=0.0155)
    site = make_site(np.ones(24 * 517), 1.0, battery=aging, pv_monthly_retention=0.9996)
    assert site.age_months[[0, 743, 744, -1]].tolist() == [1, 1, 2, 17]
    assert site.capacity_kwh[-1] == pytest.approx(100 * (1 - 0.0036 * 8 - 0.0155 * 4))
    assert site.pv_kwh[[0, -1]] == pytest.approx([1, 0.9996**16])


def test_reset_after_a_long_episode_forgets_age_peaks_and_history():
    env = gym.make("PVBESS/HotelDemand-v0", split="all")
    fresh, _ = env.reset(options={"start": 200})
    first_cost = env.step([0.5])[4]["cost"]
    for _ in range(3000):
        env.step([1.0])
    again, _ = env.reset(options={"start": 200})
    np.testing.assert_array_equal(again, fresh)
    assert env.step([0.5])[4]["cost"] == first_cost


def test_an_empty_battery_told_to_discharge_pays_the_idle_bill():
    assert run(make_site(np.full(24, 2.0)), [-1] * 24)["cost"].sum() == pytest.approx(9.6)


def test_an_idle_battery_keeps_its_energy():
    assert run(make_site(np.ones(24)), [0] * 24, stored_kwh=10)["stored_kwh"][-1] == 10


def test_each_direction_loses_the_one_way_efficiency():
    site = make_site(np.full(2, 5.0), battery=battery(1, 1, 0.94))
    assert run(site, [1, -1])["battery_kwh"] == pytest.approx([1.0638, -0.94], abs=5e-5)


def test_the_oracle_cannot_charge_and_discharge_at_once_under_negative_prices():
    site = make_site(np.zeros(24), buy=-0.1, battery=battery(1, 1, 0.9))
    assert evaluate("oracle", site, span="all").bill == pytest.approx(-4 / 3)


@pytest.mark.parametrize("minutes", [5, 15, 30, 60])
def test_the_bill_does_not_depend_on_the_step_length(minutes):
    site = make_site(np.full(1440 // minutes, 4 * minutes / 60), buy=0.25, step_minutes=minutes)
    assert evaluate("idle", site, span="all").bill == pytest.approx(24.0)


def test_power_and_demand_are_in_kw_at_short_steps():
    charge = DemandCharge(name="any", active=[True, True], price_per_kw=10)
    site = make_site(np.ones(2), buy=0.0, step_minutes=15, tariff={"demand": (charge,)})
    steps = run(site, [0, 1])
    assert steps["stored_kwh"][1] == 1.25
    assert steps["cost"].tolist() == [40, 50]


def test_an_export_limit_cuts_discharge_first_and_then_pv():
    site = make_site(np.zeros(3), [0.5, 2.0, 3.0], sell=0.1, export_limit_kw=2)
    steps = run(site, [-1] * 3, stored_kwh=10)
    assert steps["battery_kwh"].tolist() == [-1.5, 0, 0]
    assert steps["curtailed_kwh"].tolist() == [0, 0, 1]


def test_a_negative_sell_price_stops_exports_but_pv_is_never_curtailed_to_import():
    steps = run(make_site(np.ones(2), 3.0, buy=-0.1, sell=-0.2), [0, 1])
    assert steps["curtailed_kwh"].tolist() == [2, 0]
    assert steps["grid_kwh"].tolist() == [0, 3]


def test_an_import_limit_cuts_charging_but_serves_the_load():
    steps = run(make_site(np.array([1.0, 6.0]), import_limit_kw=3), [1, 1])
    assert steps["grid_kwh"].tolist() == [3, 6]


def test_wear_is_priced_on_the_dc_side_and_kept_out_of_the_bill():
    worn = battery(4, 4, 0.5, wear_per_kwh=0.01, initial_kwh=4)
    result = evaluate("self-consumption", make_site(np.full(2, 3.0), battery=worn), span="all")
    assert (result.bill, result.wear) == pytest.approx((0.8, 0.04))


def test_demand_is_charged_on_new_peaks_by_tier_and_starts_again_each_month():
    charge = DemandCharge(
        name="day", active=[True, False, True, True, True], price_per_kw=10, tiers=((3, 4),)
    )
    load = np.array([2.0, 9, 5, 4, 1])
    site = make_site(load, buy=0.0, start="2024-01-31T20", tariff={"demand": (charge,)})
    assert run(site, [0] * 5)["cost"].tolist() == [20, 0, 18, 0, 10]


def test_a_step_that_crosses_a_tier_pays_both_prices():
    tier = EnergyTier(above_kwh=5.0, extra_per_kwh=np.full(3, 0.1))
    steps = run(make_site(np.full(3, 3.0), tariff={"tiers": (tier,)}), [0] * 3)
    assert steps["cost"] == pytest.approx([0.6, 0.7, 0.9])


@pytest.mark.parametrize(("load", "bill"), [(1.0, 3.0), (10.0, 6.3)])
def test_the_minimum_charge_is_a_floor_under_energy_and_fixed_charges(load, bill):
    site = make_site(np.full(3, load), tariff={"minimum": 1.0, "fixed": 0.1})
    assert run(site, [0] * 3)["cost"].sum() == pytest.approx(bill)


@pytest.mark.parametrize("mode", ["battery", "grid", "discrete"])
def test_a_nan_action_is_an_error_that_leaves_the_state_untouched(mode):
    hurt, whole = (gym.make("PVBESS/HotelDemand-v0", action=mode).unwrapped for _ in range(2))
    hurt.reset(seed=1)
    whole.reset(seed=1)
    with pytest.raises(InputError, match="NaN"):
        hurt.step(np.array([np.nan]))
    np.testing.assert_equal(hurt.step(1), whole.step(1))
