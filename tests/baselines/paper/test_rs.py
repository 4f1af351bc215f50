import numpy as np
import pytest

from factories import battery, make_site
from pvbess_baselines.paper.rs import RuleBased
from pvbess_gym import load_task
from pvbess_gym.envs.rollout import run_episode
from pvbess_gym.model.splits import Period

HOUR = np.arange(24)
# Off-peak until 08:00, part-peak until 20:00, and then four hours of peak.
THREE_PRICES = np.select([HOUR < 8, HOUR < 20], [0.1, 0.25], 0.4)
NOON = 1.0 * (HOUR == 12)


def fifth_day(load, pv=0 * HOUR, buy=THREE_PRICES, sell=0.0, **more):
    """The outcomes of the fifth of five like days. It starts with an empty battery."""
    site = make_site(np.tile(load + 0 * HOUR, 5), np.tile(pv, 5), np.tile(buy, 5), sell, **more)
    return run_episode(load_task(site), "all", 0, Period(96, 120), RuleBased())


def test_off_peak_it_buys_just_what_the_dearer_hours_will_need():
    day = fifth_day(0.5, battery=battery(20, 5, 0.9))
    assert day["stored_kwh"][7] == pytest.approx(16 * 0.5 / 0.9)
    assert day["grid_kwh"][8:] == pytest.approx(0, abs=1e-9)
    assert day["stored_kwh"][-1] == pytest.approx(0, abs=1e-9)


def test_at_part_peak_it_keeps_enough_for_the_peak():
    day = fifth_day(1.0, battery=battery(6, 5))
    assert day["battery_kwh"][8:].tolist() == [-1] * 2 + [0] * 10 + [-1] * 4


def test_it_leaves_room_for_the_surplus_that_it_expects():
    day = fifth_day(1.0, 6 * NOON, battery=battery(20, 5))
    assert day["stored_kwh"][7] == pytest.approx(15 - 5)
    assert day["battery_kwh"][12] == pytest.approx(5)


def test_it_buys_nothing_where_the_losses_eat_the_spread():
    day = fifth_day(1.0, buy=np.where(HOUR < 12, 0.1, 0.12), battery=battery(6, 5, 0.9))
    assert not day["battery_kwh"].any()


@pytest.mark.parametrize(("sell", "stored_kwh"), [(0.0, 3 * 0.9), (0.2, 0.0)])
def test_at_a_flat_price_it_stores_a_surplus_unless_selling_pays_more(sell, stored_kwh):
    day = fifth_day(1.0, 4 * NOON, np.full(24, 0.2), sell, battery=battery(6, 5, 0.9))
    assert day["stored_kwh"][12] == pytest.approx(stored_kwh)
