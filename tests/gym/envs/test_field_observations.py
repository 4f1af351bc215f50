"""The field features and the `targets` action, on sites whose answers can be worked by hand."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from factories import battery, make_site, random_site
from pvbess_gym import DemandCharge

DAY, HOUR = np.divmod(np.arange(40 * 24), 24)
EVENING = (HOUR >= 17) & (HOUR < 21)
CHARGED = {"demand": (DemandCharge(name="evening", active=EVENING, price_per_kw=10.0),)}


def observe(site, start, stored_kwh=0.0):
    like = "sydney-demand" if site.tariff.demand else "sydney"
    env = gym.make("PVBESS/Site-v0", site=replace(site, like=like), split="all", action="targets")
    seen, _ = env.reset(options={"start": start, "stored_kwh": stored_kwh})
    return env, dict(zip(env.unwrapped.observation_names, seen, strict=True))


def test_ten_times_the_size_and_the_prices_give_the_same_features():
    small = random_site(3, days=40, step_minutes=60)
    sites = [
        make_site(
            size * small.load_kwh,
            size * small.pv_kwh,
            size * small.tariff.buy_per_kwh,
            size * 0.05,
            tariff=CHARGED,
            battery=battery(size * 8, size * 3, 0.9, wear_per_kwh=size * 0.02),
        )
        for size in (1, 10)
    ]
    for start in (30, 500, 900):
        first, second = (observe(site, start, site.battery.capacity_kwh / 4)[1] for site in sites)
        assert second == pytest.approx(first, abs=1e-4)


def test_the_hint_is_to_buy_just_what_the_dear_hours_need():
    site = make_site(1.0 + 0.5 * EVENING, buy=np.where(EVENING, 0.4, 0.1))
    _, seen = observe(site, 20 * 24 + 16)
    assert seen["charge_to"] == pytest.approx(4 * 1.5 / 10, abs=1e-4)
    assert seen["level_hint"] == pytest.approx(2 * seen["charge_to"] - 1)
    assert seen["net_0-1h_ahead"] == pytest.approx(4 * 1.5 / 10, abs=1e-4)
    assert observe(site, 20 * 24 + 17, 6.0)[1]["level_hint"] == -1


def test_a_price_ahead_is_yesterdays_until_it_is_published():
    buy = np.where((DAY == 21) & (HOUR == 1), 0.9, 0.1)
    site = make_site(np.ones(len(DAY)), buy=buy, tariff={"published_at_minute": 16 * 60})
    before, after = (observe(site, 20 * 24 + hour)[1] for hour in (15, 16))
    assert before["buy_change_highest_12h"] == pytest.approx(0, abs=1e-6)
    assert after["buy_change_highest_12h"] == pytest.approx(0.8 / (0.1 + 0.8 / 24))


def test_the_cap_hint_is_the_limit_that_held_on_the_hardest_of_28_days():
    site = make_site(1.0 + EVENING * np.where(DAY == 5, 5.0, 3.0), tariff=CHARGED)
    for day, load_kw in [(5, 4.0), (6, 6.0), (33, 6.0), (34, 4.0)]:
        _, seen = observe(site, day * 24 + 18)
        assert seen["cap_hint"] ** 2 * site.scales.grid_kw == pytest.approx(
            load_kw - 10 / 4, abs=0.01
        )
    assert observe(site, 6 * 24 + 12)[1]["cap_hint"] == 1


@pytest.mark.parametrize(
    ("net_kw", "level", "cap_kw", "grid_kwh"),
    [
        (2, -1.0, None, 0),  # it follows the load down to the level
        (2, -0.2, None, 1),
        (2, 0.6, None, 5),  # it buys up to the level
        (2, 0.6, 3, 3),  # as far as the cap lets it
        (2, 0.6, 1, 1),  # which comes first
        (-2, -1.0, None, 0),  # a surplus is stored whatever the level
        (2, -1.0, -1, -1),  # a cap under 0 exports
        (2, -0.5, -1, -0.5),  # from what lies above the level
    ],
)
def test_targets_steer_a_half_full_battery(net_kw, level, cap_kw, grid_kwh):
    site = make_site(np.full(48, 3.0), 3.0 - net_kw, sell=0.05)
    cap = 1 if cap_kw is None else np.sign(cap_kw) * (abs(cap_kw) / site.scales.grid_kw) ** 0.5
    info = observe(site, 0, 5.0)[0].step(np.array([level, cap]))[-1]
    assert info["grid_kwh"] == pytest.approx(grid_kwh)


def test_the_cap_is_never_under_the_months_peak():
    env, _ = observe(make_site(np.full(len(DAY), 2.0), tariff=CHARGED), 17, 5.0)
    imports = [env.step(np.array(action))[-1]["grid_kwh"] for action in ([0.2, 1], [1.0, 0])]
    assert imports == pytest.approx([3, 3])
