"""The observations' values, on sites whose answers can be worked by hand."""

import gymnasium as gym
import numpy as np
import pytest

from factories import make_site
from pvbess_gym.envs.observations.peak_levels import holdable_peaks_kw
from pvbess_gym.model.tariff import DemandCharge

DAY, HOUR = np.divmod(np.arange(40 * 24), 24)


def observe(site, start, stored_kwh=0.0):
    env = gym.make("PVBESS/Site-v0", site=site, split="all", action="grid")
    seen, _ = env.reset(options={"start": start, "stored_kwh": stored_kwh})
    return env, dict(zip(env.unwrapped.observation_names, seen, strict=True))


def test_the_forecast_is_the_mean_of_the_last_seven_days():
    site = make_site(DAY + HOUR / 10)
    _, seen = observe(site, 10 * 24 + 5)
    expected_kw = {
        "net": 10.5,
        "net_1h_ago": 10.4,
        "usual_net_2-4h_ahead": 6.75,  # days 3 to 9
        "net_surprise_6h": 4.0,
    }
    for name, power_kw in expected_kw.items():
        assert seen[name] * site.scales.power_kw == pytest.approx(power_kw, rel=1e-5), name


def test_a_dull_morning_lowers_the_surplus_to_come():
    sun = 5.0 * ((HOUR >= 7) & (HOUR < 13))
    site = make_site(np.full(len(DAY), 2.0), sun * np.where(DAY == 10, 0.5, 1))
    clear, dull = (observe(site, day * 24 + 8)[1] for day in (9, 10))
    assert (clear["sunshine"], clear["surplus_12h_ahead"]) == pytest.approx((0, 4 * 3 / 10))
    assert (dull["sunshine"], dull["surplus_12h_ahead"]) == pytest.approx((-1, 0.2), abs=0.03)


def test_a_price_is_seen_from_when_it_is_published():
    buy = np.where((DAY == 3) & (HOUR == 0), 0.6, 0.2 + HOUR / 1000)
    site = make_site(np.ones(len(DAY)), buy=buy, tariff={"published_at_minute": 13 * 60})
    highest = [observe(site, 48 + hour)[1]["buy_change_highest_12h"] for hour in (12, 13)]
    assert highest[0] * site.scales.price_spread_per_kwh == pytest.approx(0.011, rel=1e-5)
    assert highest[1] == 10  # the limit of the space


def spiky_site():
    """4 kW in the four evening hours on top of 2 kW. A 10 kWh battery holds that to 3.5 kW."""
    charge = DemandCharge(name="all", active=HOUR >= 0, price_per_kw=10.0)
    load = 2.0 + 4.0 * (HOUR >= 20) + 2.0 * ((DAY == 5) & (HOUR == 20))
    return make_site(load, tariff={"demand": (charge,)})


def test_the_holdable_peak_is_that_of_the_worst_of_the_28_days_before():
    peaks_kw = holdable_peaks_kw(spiky_site())[::24, 0]
    np.testing.assert_allclose(peaks_kw[[1, 5, 6, 33, 34]], [3.5, 3.5, 4, 4, 3.5], atol=0.01)


@pytest.mark.parametrize(
    ("hour", "stored_kwh", "name", "grid_kwh"),
    [
        (1, 0.0, "rule_action", 3.5),  # recharges up to the limit
        (1, 10.0, "rule_action", 2.0),  # is full
        (20, 10.0, "rule_action", 3.5),  # shaves
        (20, 1.0, "rule_action", 5.0),  # runs out
        (20, 5.0, "idle_action", 6.0),
    ],
)
def test_taking_an_observed_action_imports_what_its_name_says(hour, stored_kwh, name, grid_kwh):
    env, seen = observe(spiky_site(), 48 + hour, stored_kwh)
    *_, info = env.step(np.array([seen[name]]))
    assert info["grid_kwh"] == pytest.approx(grid_kwh, abs=0.01)
