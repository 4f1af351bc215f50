"""What must hold on any site, under any actions."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from factories import battery, make_site, random_site
from pvbess_gym import Battery, InputError
from pvbess_gym.model.clock import month_number
from pvbess_gym.model.tariff import DemandCharge

seeds = st.integers(0, 10_000)
modes = st.sampled_from(["battery", "grid", "discrete"])


def random_run(site, seed, mode):
    env = gym.make("PVBESS/Site-v0", site=site, split="all", action=mode)
    env.action_space.seed(seed)
    seen, infos = [env.reset()[0]], []
    for _ in range(site.steps):
        observation, *_, info = env.step(env.action_space.sample())
        seen.append(observation)
        infos.append(info)
    return np.array(seen), {key: np.array([info[key] for info in infos]) for key in infos[0]}


def dc_change(site, run):
    before = np.concatenate([[site.battery.start_kwh], run["stored_kwh"][:-1]])
    return run["stored_kwh"] - before + run["lost_kwh"]


@settings(max_examples=60)
@given(seeds, modes)
def test_energy_balances_and_every_limit_holds(seed, mode):
    site = random_site(seed)
    _, run = random_run(site, seed, mode)
    rated, hours, grid = site.battery, site.step_hours, run["grid_kwh"]
    supplied = site.load_kwh - site.pv_kwh + run["curtailed_kwh"] + run["battery_kwh"]
    np.testing.assert_allclose(grid, supplied, atol=1e-12)
    dc = dc_change(site, run)
    ac = np.where(dc > 0, dc / rated.charge_efficiency, dc * rated.discharge_efficiency)
    np.testing.assert_allclose(run["battery_kwh"], ac, atol=1e-12)
    assert np.all((rated.min_kwh <= run["stored_kwh"]) & (run["stored_kwh"] <= site.capacity_kwh))
    assert np.all(dc <= rated.charge_kw * hours + 1e-12)
    assert np.all(-dc <= rated.discharge_kw * hours + 1e-12)
    assert np.all(grid <= np.maximum(site.import_limit_kw * hours, site.net_kwh) + 1e-12)
    assert np.all(-grid <= np.where(site.tariff.sell_per_kwh < 0, 0, site.export_limit_kw * hours))
    assert np.all((run["curtailed_kwh"] >= 0) & (run["curtailed_kwh"] <= site.pv_kwh + 1e-12))
    assert not np.any((run["curtailed_kwh"] > 1e-12) & ((grid > 0) | (dc < -1e-12)))


def bill_as_a_utility_writes_it(site, grid):
    tariff, total = site.tariff, 0.0
    for month in np.unique(month_number(site.clock)):
        rows = month_number(site.clock) == month
        bought, sold = np.maximum(grid, 0) * rows, np.maximum(-grid, 0) * rows
        bill = bought @ tariff.buy_per_kwh - sold @ tariff.sell_per_kwh + tariff.fixed[rows].sum()
        for tier in tariff.tiers:
            bill += np.clip(bought.cumsum() - tier.above_kwh, 0, bought) @ tier.extra_per_kwh
        for charge in tariff.demand:
            peak = (bought * charge.active).max() / site.step_hours
            for above, price in reversed([(0, charge.price_per_kw), *charge.tiers]):
                bill, peak = bill + price * max(peak - above, 0), min(peak, above)
        total += bill if tariff.minimum is None else max(bill, tariff.minimum[rows].sum())
    return total


@settings(max_examples=60)
@given(seeds, modes)
def test_the_costs_of_the_steps_add_up_to_the_monthly_bills_plus_wear(seed, mode):
    site = random_site(seed)
    _, run = random_run(site, seed, mode)
    wear = site.battery.wear_per_kwh * np.maximum(-dc_change(site, run), 0).sum()
    expected = bill_as_a_utility_writes_it(site, run["grid_kwh"]) + wear
    assert run["cost"].sum() == pytest.approx(expected)


@settings(max_examples=40)
@given(seeds, st.integers(1, 200))
def test_no_observation_depends_on_the_future(seed, k):
    site = random_site(seed, days=10)
    later = 1.0 + (np.arange(site.steps) >= k)
    # Worked out from the clock alone: at 13:00, the prices up to the end of tomorrow.
    known_days = (site.clock[k - 1] + np.timedelta64(11, "h")).astype("datetime64[D]")
    unpublished = site.clock.astype("datetime64[D]") > known_days
    site = replace(site, tariff=replace(site.tariff, published_at_minute=780))
    prices = {
        name: getattr(site.tariff, name) + unpublished for name in ("buy_per_kwh", "sell_per_kwh")
    }
    changed = replace(
        site,
        load_kwh=site.load_kwh * later,
        unaged_pv_kwh=site.unaged_pv_kwh * later,
        tariff=replace(site.tariff, **prices),
    )
    before, after = (random_run(each, seed, "grid")[0] for each in (site, changed))
    np.testing.assert_array_equal(before[:k], after[:k])
    assert (before[k] != after[k]).any()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: battery(efficiency=94), "write 94% as 0.94"),
        (lambda: battery(-1), "capacity_kwh is -1"),
        (lambda: battery(initial_kwh=11), "initial_kwh"),
        (lambda: Battery(capacity_kwh=1, charge_kw=np.nan, discharge_kw=1), "charge_kw is nan"),
        (lambda: make_site(np.array([1, np.nan])), "load_kwh is nan at step 1"),
        (lambda: make_site(np.array([1, -1])), "negative at 2024-01-01T01:00"),
        (lambda: make_site(np.ones(3), np.ones(2)), "needs 3 values"),
        (lambda: make_site(np.ones(3), step_minutes=7), "divide an hour"),
        (lambda: DemandCharge(name="d", active=[True], price_per_kw=-1), "0 or more"),
    ],
)
def test_a_value_that_makes_no_sense_is_refused_by_name(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_a_site_keeps_its_own_read_only_copy_of_the_data():
    load = np.ones(3)
    site = make_site(load)
    load[0] = 5
    assert site.load_kwh[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        site.load_kwh[0] = 5
